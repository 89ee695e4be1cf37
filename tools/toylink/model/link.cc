#include "tools/toylink/model/link.h"

#include <algorithm>

namespace coppice::toylink {

Link::Link(const Options& options, Diagnostics& diagnostics)
    : options(options),
      diagnostics(diagnostics),
      memory(CurrentArena()),
      records(memory),
      input_files(options.output, options.inputs.size()),
      entry(options.entry),
      undefined(options.undefined.begin(), options.undefined.end()),
      assignments(options.assignments.begin(), options.assignments.end()),
      threads(options.threads) {}

void Link::Complain(std::string_view message) const {
  options.warn_instead_of_failing ? diagnostics.Warn(message) : diagnostics.Error(message);
}

void Link::ForEachFile(absl::FunctionRef<void(ObjectFile&)> body) {
  threads.ForEach(files.size(), [&](size_t i) {
    const Window window = files[i]->OpenWindow();
    body(*files[i]);
  });
}

OutputSection* Link::AddSection(std::string_view name, uint32_t type, uint64_t flags,
                                uint64_t alignment, uint64_t size) {
  OutputSection* section = OutputSection::Create(elf_memory, {name, flags});
  section->header.sh_type = type;
  section->header.sh_addralign = alignment;
  section->header.sh_size = size;
  sections.push_back(section);
  section->index = sections.size();
  return section;
}

OutputSection* Link::FindSection(std::string_view name) const {
  const auto found = std::ranges::find(sections, name, &OutputSection::name);
  return found == sections.end() ? nullptr : *found;
}

}  // namespace coppice::toylink
