#include "tools/toylink/containers/host_object.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "tools/toylink/containers/fatbin.h"

namespace coppice::toylink::containers {
namespace {

constexpr std::string_view kLinkedMark = "def ";

void AppendStrings(Bytes bytes, ArenaVector<std::string_view>& strings) {
  for (std::string_view rest = AsText(bytes); !rest.empty();) {
    const std::string_view text = rest.substr(0, rest.find('\0'));
    if (!text.empty()) strings.push_back(text);
    rest.remove_prefix(std::min(text.size() + 1, rest.size()));
  }
}

// An id goes into C++ source, where it must be no more than a part of a name.
bool IsValidId(std::string_view id) {
  return std::ranges::all_of(id, [](unsigned char c) {
    return absl::ascii_isalnum(c) || c == '_' || c == '$' || !absl::ascii_isascii(c);
  });
}

}  // namespace

HostObject ReadHostObject(const ObjectFile& file) {
  HostObject object;
  ArenaVector<std::string_view> ids;
  uint64_t size_read = 0;
  const auto contents = [&](const SectionHeader& header) {
    const Bytes bytes = file.Contents(header);
    if ((size_read += bytes.size()) > file.bytes().size()) file.Corrupt("its sections overlap");
    return bytes;
  };
  NameBudget names(file);
  for (size_t i = 1; i < file.headers().size(); ++i) {
    const SectionHeader header = file.headers()[i];
    if (header.sh_type != elf::SHT_PROGBITS) continue;
    const std::string_view name = names.Charge(file.SectionName(header));
    if (name == "__nv_module_id") {
      AppendStrings(contents(header), ids);
    } else if (name == ".nvHRKE" || name == ".nvHRKI") {  // External and internal kernels.
      object.lists_kernels = true;
      AppendStrings(contents(header), object.kernels);
    } else if (name == "__nv_relfatbin") {
      for (Bytes rest = contents(header); !rest.empty();) {
        object.modules.push_back({{}, TakeFatbin(rest, file.name())});
      }
    }
  }
  for (const std::string_view id : ids) {
    if (id.starts_with(kLinkedMark)) object.linked_ids.push_back(id.substr(kLinkedMark.size()));
  }
  if (object.modules.empty()) return object;  // Finished device code has an id too.

  std::erase_if(ids, [](std::string_view id) { return id.starts_with(kLinkedMark); });
  if (ids.size() != object.modules.size()) {
    file.Corrupt("has %d module ids for %d relocatable fatbins", ids.size(), object.modules.size());
  }
  for (size_t i = 0; i < ids.size(); ++i) {
    if (!IsValidId(ids[i])) file.Corrupt("its module id is not a valid name");
    object.modules[i].id = ids[i];
  }
  return object;
}

}  // namespace coppice::toylink::containers
