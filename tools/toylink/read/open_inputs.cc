#include "tools/toylink/read/open_inputs.h"

#include <unistd.h>

#include <climits>
#include <cstdlib>
#include <string>

#include "tools/toylink/base/allocation.h"
#include "tools/toylink/base/text.h"
#include "tools/toylink/read/binary_input.h"
#include "tools/toylink/read/inputs.h"
#include "tools/toylink/read/script.h"

namespace coppice::toylink {
namespace {

using Kind = InputSpec::Kind;

bool Exists(const std::string& path) { return access(path.c_str(), F_OK) == 0; }

// After its opening comments, PTX starts with a version.
bool IsPtx(std::string_view text) {
  for (;; text.remove_prefix(std::min(text.find('\n'), text.size()))) {
    text.remove_prefix(std::min(text.find_first_not_of(" \t\r\n\xef\xbb\xbf"), text.size()));
    if (!text.starts_with("//")) return text.starts_with(".version");
  }
}

// With links followed, and a slash at the end, so that a prefix is a folder above. Empty if there
// is no such file.
std::string RealPath(std::string_view path) {
  char real[PATH_MAX];
  if (realpath(std::string(path).c_str(), real) == nullptr) return {};
  return std::string(real) + (real[1] == '\0' ? "" : "/");
}

std::string_view FolderOf(std::string_view path) { return path.substr(0, path.rfind('/') + 1); }

// Library paths often hold archives of one name for several machines. The first member tells.
bool IsArchiveForAnotherMachine(InputFile& file) {
  uint8_t head[sizeof(FileHeader)] = {};
  file.CopyOut(file.bytes.first(std::min(file.bytes.size(), sizeof(head))), head);
  if (!Archive::HasMagic(head)) return false;
  try {
    const std::optional<Archive::Member> first = Archive(file).OpenFirstMember();
    if (!first || first->bytes.size() < sizeof(head)) return false;
    first->source->CopyOut(first->bytes.first(sizeof(head)), head);
  } catch (const LinkError&) {
    return false;  // Damage is reported if and when it matters.
  }
  const auto header = Load<FileHeader>(head);
  return header.checkMagic() &&
         (header.getFileClass() != elf::ELFCLASS64 ||
          (header.e_machine != elf::EM_X86_64 && header.e_machine != elf::EM_CUDA));
}

class Opener {
 public:
  explicit Opener(Link& link) : link_(link), inputs_(*link.inputs) {
    for (const std::string_view path : link.options.library_paths) AddSearchPath(path);
  }

  void OpenAll(std::span<const InputSpec> specs) {
    const ArenaVector<InputFile*> opened = OpenObjectsEarly(specs);
    for (size_t i = 0; i < specs.size(); ++i) {
      try {
        opened[i] ? AddFile(*opened[i], specs[i], 0) : Add(specs[i], {}, 0);
      } catch (const LinkError& error) {
        link_.diagnostics.Report(error);
      }
    }
    for (const std::string_view path : link_.options.export_lists)
      link_.input_paths.push_back(OpenOnce(path).path);
  }

 private:
  // There may be very many, and nothing before them changes what they mean.
  ArenaVector<InputFile*> OpenObjectsEarly(std::span<const InputSpec> specs) {
    ArenaVector<InputFile*> opened(specs.size());
    link_.threads.ForEach(specs.size(), [&](size_t i) {
      opened[i] = specs[i].file;
      if (opened[i] || specs[i].kind != Kind::kFile || !specs[i].name.ends_with(".o")) return;
      try {
        opened[i] = &link_.input_files.Open(specs[i].name);
      } catch (const LinkError&) {
        opened[i] = nullptr;  // Tried again, and reported, in its turn.
      }
    });
    return opened;
  }

  // `script` is the path of the script that holds `spec`, if any.
  void Add(const InputSpec& spec, std::string_view script, int depth) {
    switch (spec.kind) {
      case Kind::kGroupStart:
        return inputs_.steps.push_back({Step::Kind::kGroupStart});
      case Kind::kGroupEnd:
        return inputs_.steps.push_back({Step::Kind::kGroupEnd});
      case Kind::kLazyStart:
        lazy_objects_ = inputs_.libraries.emplace_back(New<Library>());
        return AddSearch(*lazy_objects_);
      case Kind::kLazyEnd:
        lazy_objects_ = nullptr;
        return;
      case Kind::kLibrary:
        return AddFile(FindLibrary(spec), spec, depth);
      case Kind::kFile:
        return AddFile(
            OpenOnce(script.empty() ? std::string(spec.name) : FindForScript(spec.name, script)),
            spec, depth);
    }
  }

  InputFile& OpenOnce(std::string_view path) {
    if (const auto known = files_.find(path); known != files_.end()) return *known->second;
    InputFile& file = link_.input_files.Open(path);
    files_.emplace(file.path, &file);
    return file;
  }

  void AddFile(InputFile& file, const InputSpec& spec, int depth) {
    link_.input_paths.push_back(file.path);
    if (spec.binary) {
      ArenaScope scope(link_.memory);
      return AddObject(WrapInObject(file), spec);
    }
    if (file.bytes.empty()) Fail("%s: the file is empty", file.path);
    uint8_t buffer[256];
    const MutableBytes head(buffer, std::min(file.bytes.size(), sizeof(buffer)));
    file.CopyOut(file.bytes.first(head.size()), buffer);
    if (Archive::HasMagic(head)) {
      AddArchive(file, spec);
    } else if (LooksLikeText(head)) {
      if (IsPtx(AsText(file.bytes))) {
        Fail("%s: PTX is not supported; compile it to a cubin, or %s", file.path, kUseNvlink);
      }
      AddScript(file, spec, depth + 1);
    } else {
      AddObject(file, spec);
    }
  }

  void AddObject(InputFile& file, const InputSpec& spec) {
    Candidate* object = inputs_.arena->New<Candidate>();
    object->file = &file;
    if (lazy_objects_ != nullptr && !spec.whole_archive) {
      lazy_objects_->objects.push_back(object);
    } else {
      inputs_.steps.push_back({Step::Kind::kLoad, object});
    }
  }

  void AddArchive(InputFile& file, const InputSpec& spec) {
    if (spec.whole_archive) {
      Library& library = *inputs_.libraries.emplace_back(New<Library>(file));
      for (const uint64_t offset : library.archive->ListMembers())
        inputs_.steps.push_back({Step::Kind::kLoad, library.MemberAt(offset)});
      return;
    }
    if (!searched_.contains(&file))
      searched_[&file] = inputs_.libraries.emplace_back(New<Library>(file));
    AddSearch(*searched_[&file]);
  }

  void AddSearch(Library& library) {
    library.searched = true;
    inputs_.steps.push_back({Step::Kind::kSearch, nullptr, &library});
  }

  void AddScript(const InputFile& file, const InputSpec& spec, int depth) {
    if (depth > kMaxTextNesting)
      Fail("%s: scripts nest more than %d deep", file.path, kMaxTextNesting);
    if (++script_count_ > kMaxTextFiles) Fail("%s: more than %d scripts", file.path, kMaxTextFiles);
    const Script script = [&] {
      ArenaScope scope(link_.memory);  // Its names outlast resolution.
      return ParseScript(file, spec);
    }();
    if (!script.entry.empty() && !link_.options.entry_given) link_.entry = script.entry;
    std::ranges::copy(script.undefined, std::back_inserter(link_.undefined));
    std::ranges::copy(script.assignments, std::back_inserter(link_.assignments));
    if (!link_.options.ignore_script_search_paths) {
      for (const std::string_view path : script.search_paths) AddSearchPath(path);
    }
    for (const InputSpec& input : script.inputs) Add(input, file.path, depth);
  }

  std::string UnderSysroot(std::string_view path) const {
    for (const std::string_view mark : {"=", "$SYSROOT"}) {
      if (path.starts_with(mark))
        return std::string(link_.options.sysroot).append(path.substr(mark.size()));
    }
    return std::string(path);
  }

  void AddSearchPath(std::string_view path) {
    if (path.empty()) return;
    search_paths_.push_back(CopyText(UnderSysroot(path) + (path.ends_with('/') ? "" : "/")));
  }

  // The first search path that has `name`, joined with it; or nothing.
  std::string Search(std::string_view name) const {
    for (const std::string_view directory : search_paths_) {
      std::string path = std::string(directory).append(name);
      if (Exists(path)) return path;
    }
    return {};
  }

  InputFile& FindLibrary(const InputSpec& spec) {
    const bool exact = spec.name.starts_with(':');
    const std::string archive =
        exact ? std::string(spec.name.substr(1)) : absl::StrFormat("lib%s.a", spec.name);
    const std::string shared = absl::StrFormat("lib%s.so", spec.name);
    // A driver that wants a dynamic program gets its shared library, to be refused by name.
    const bool dynamic = link_.options.has_dynamic_linker && !spec.static_only;
    for (const std::string_view directory : search_paths_) {
      const std::string folder(directory);
      if (dynamic && Exists(folder + shared)) return OpenOnce(folder + shared);
      if (!Exists(folder + archive)) continue;
      InputFile& file = OpenOnce(folder + archive);
      if (searched_.contains(&file) || !IsArchiveForAnotherMachine(file)) return file;
      if (link_.options.warn_skipped_libraries) {
        link_.diagnostics.Note(absl::StrFormat("skipping incompatible %s in the search for -l%s",
                                               file.path, spec.name));
      }
    }
    const std::string path = Search(shared);
    if (path.empty()) Fail("cannot find -l%s: no %s in the library paths", spec.name, archive);
    Fail("cannot find -l%s: there is only %s, and dynamic linking is not supported", spec.name,
         path);
  }

  // By where the file really is, since the two paths may be spelled in any way.
  bool IsInSysroot(std::string_view path) const {
    const std::string root = RealPath(link_.options.sysroot);
    return !root.empty() && RealPath(path).starts_with(root);
  }

  std::string FindForScript(std::string_view name, std::string_view script) const {
    std::string path = UnderSysroot(name);
    if (name.starts_with('/')) {
      if (IsInSysroot(script)) path.insert(0, link_.options.sysroot);
    } else if (path == name) {
      std::string beside = std::string(FolderOf(script)).append(path);
      if (Exists(beside)) return beside;
      if (!Exists(path)) path = Search(path);
    }
    if (!Exists(path)) Fail("%s: cannot find %s", script, name);
    return path;
  }

  Link& link_;
  Inputs& inputs_;
  ArenaVector<std::string_view> search_paths_;
  ArenaFlatHashMap<std::string_view, InputFile*, absl::Hash<std::string_view>, std::equal_to<>>
      files_;
  ArenaFlatHashMap<const InputFile*, Library*> searched_;
  Library* lazy_objects_ = nullptr;  // Between --start-lib and --end-lib.
  int script_count_ = 0;
};

}  // namespace

void OpenInputs(Link& link, std::span<const InputSpec> specs) { Opener(link).OpenAll(specs); }

}  // namespace coppice::toylink
