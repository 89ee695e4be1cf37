#include "tools/toylink/containers/open_containers.h"

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <climits>
#include <cstdlib>
#include <string>
#include <utility>

#include "absl/strings/ascii.h"
#include "llvm/ADT/StringExtras.h"
#include "llvm/Support/Path.h"
#include "runtime/memory/adapters/absl_containers.h"
#include "tools/toylink/base/allocation.h"
#include "tools/toylink/base/text.h"
#include "tools/toylink/containers/fatbin.h"
#include "tools/toylink/read/archive.h"

namespace coppice::toylink::containers {
namespace {

using Kind = Container::Kind;

std::string_view IdFromPath(std::string_view path) {
  char folder[PATH_MAX] = "";
  if (!path.starts_with('/') && getcwd(folder, sizeof(folder)) == nullptr) {
    FailWithErrno("find the folder of", path);
  }
  std::string id = absl::StrFormat("%s%s%s", folder, path.starts_with('/') ? "" : "/", path);
  std::ranges::replace_if(
      id, [](unsigned char c) { return !absl::ascii_isalnum(c); }, '_');
  return CopyText(id);
}

// Whatever is not known to be for the host counts as a cubin, for the read phase to judge.
Kind Classify(const Container& container) {
  const std::string_view text = AsText(container.bytes);
  if (text.starts_with(elf::ElfMagic) && text.size() >= sizeof(FileHeader)) {
    const auto header = Load<FileHeader>(container.bytes.data());
    if (header.e_machine != elf::EM_CUDA) {
      const bool is_object =
          header.e_type == elf::ET_REL && header.getFileClass() == elf::ELFCLASS64;
      return is_object ? Kind::kHostObject : Kind::kIgnored;
    }
  }
  const bool is_bitcode = text.starts_with("BC\xc0\xde");
  const bool is_library_script =
      (container.name.ends_with(".a") || container.name.ends_with(".so")) &&
      LooksLikeText(container.bytes.first(std::min<size_t>(text.size(), 256)));
  if (container.in_archive || text.empty() || is_bitcode || is_library_script) {
    return Kind::kIgnored;
  }
  return text.starts_with(kFatbinMagic) ? Kind::kFatbin : Kind::kCubin;
}

void ReadContents(Container& container) {
  container.kind = Classify(container);
  if (container.kind == Kind::kHostObject) {
    container.contents = ReadHostObject({container.name, container.bytes, *container.source});
  } else if (container.kind != Kind::kIgnored) {
    Bytes rest = container.bytes;
    const Bytes entries =
        container.kind == Kind::kFatbin ? TakeFatbin(rest, container.name) : Bytes();
    container.contents.modules.push_back({IdFromPath(container.name), entries});
  }
}

class Finder {
 public:
  Finder(Link& link, ArenaVector<Container>& found) : link_(link), found_(found) {
    folders_.assign(link.options.library_paths.begin(), link.options.library_paths.end());
    if (const char* list = std::getenv("LIBRARY_PATH")) {
      for (const llvm::StringRef folder : llvm::split(list, ':')) folders_.push_back(folder);
    }
  }

  void AddFile(std::string_view path) {
    InputFile& file = link_.input_files.Open(path);
    if (!Archive::HasMagic(file.bytes)) return found_.push_back({file.path, file.bytes, &file});
    AddArchive(file);
  }

  // The search goes on past a script or an empty archive, as glibc has for -lm and -lrt.
  void AddLibrary(std::string_view name) {
    for (const std::string_view folder : folders_) {
      const std::string path = absl::StrFormat("%s/lib%s.a", folder, name);
      if (folder.empty() || access(path.c_str(), F_OK) != 0) continue;
      InputFile& file = link_.input_files.Open(path);
      if (Archive::HasMagic(file.bytes) && AddArchive(file)) return;
    }
  }

 private:
  // Returns whether it has any members.
  bool AddArchive(InputFile& file) {
    const Archive archive(file);
    const ArenaVector<uint64_t> offsets = archive.ListMembers();
    const bool is_runtime = llvm::sys::path::filename(file.path).contains("cudadevrt");
    // Whether the device runtime is needed is decided at each mention.
    struct stat status;
    if (!is_runtime && stat(file.path.data(), &status) == 0 &&
        !archives_.emplace(status.st_dev, status.st_ino).second) {
      return !offsets.empty();
    }
    for (const uint64_t offset : offsets) {
      const Archive::Member member = archive.OpenMember(offset);
      found_.push_back({member.name, member.bytes, member.source, /*in_archive=*/true, is_runtime});
    }
    return !offsets.empty();
  }

  Link& link_;
  ArenaVector<Container>& found_;
  ArenaVector<std::string_view> folders_;
  ArenaFlatHashSet<std::pair<dev_t, ino_t>> archives_;
};

}  // namespace

ArenaVector<Container> OpenContainers(Link& link) {
  ArenaVector<Container> containers;
  Finder finder(link, containers);
  for (const InputSpec& spec : link.options.inputs) {
    if (spec.kind == InputSpec::Kind::kFile) finder.AddFile(spec.name);
  }
  for (const InputSpec& spec : link.options.inputs) {
    if (spec.kind == InputSpec::Kind::kLibrary) finder.AddLibrary(spec.name);
  }
  link.threads.ForEach(containers.size(), [&](size_t i) { ReadContents(containers[i]); });
  return containers;
}

}  // namespace coppice::toylink::containers
