#include "tools/toylink/read/open_inputs.h"

#include <unistd.h>

#include <string>

#include "tools/toylink/base/allocation.h"
#include "tools/toylink/base/text.h"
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

class Opener {
 public:
  explicit Opener(Link& link) : link_(link), inputs_(*link.inputs) {
    for (const std::string_view path : link.options.library_paths) AddSearchPath(path);
  }

  void OpenCommandLine() {
    const std::span<const InputSpec> specs = link_.options.inputs;
    const ArenaVector<InputFile*> opened = OpenObjectsEarly(specs);
    for (size_t i = 0; i < specs.size(); ++i) {
      try {
        opened[i] ? AddFile(*opened[i], specs[i], 0) : Add(specs[i], {}, 0);
      } catch (const LinkError& error) {
        link_.diagnostics.Report(error);
      }
    }
  }

 private:
  // There may be very many, and nothing before them changes what they mean.
  ArenaVector<InputFile*> OpenObjectsEarly(std::span<const InputSpec> specs) {
    ArenaVector<InputFile*> opened(specs.size());
    link_.threads.ForEach(specs.size(), [&](size_t i) {
      if (specs[i].kind != Kind::kFile || !specs[i].name.ends_with(".o")) return;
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
    if (spec.kind == Kind::kGroupStart) return inputs_.steps.push_back({Step::Kind::kGroupStart});
    if (spec.kind == Kind::kGroupEnd) return inputs_.steps.push_back({Step::Kind::kGroupEnd});
    const std::string path = spec.kind == Kind::kLibrary ? FindLibrary(spec)
                             : script.empty()            ? std::string(spec.name)
                                                         : FindForScript(spec.name, script);
    if (const auto known = libraries_.find(std::string_view{path}); known != libraries_.end()) {
      return AddLibrary(*known->second, spec);
    }
    AddFile(link_.input_files.Open(path), spec, depth);
  }

  void AddFile(InputFile& file, const InputSpec& spec, int depth) {
    if (file.bytes.empty()) Fail("%s: the file is empty", file.path);
    uint8_t buffer[256];
    const MutableBytes head(buffer, std::min(file.bytes.size(), sizeof(buffer)));
    file.CopyOut(file.bytes.first(head.size()), buffer);
    if (Archive::HasMagic(head)) {
      Library* library = New<Library>(file);
      inputs_.libraries.push_back(library);
      libraries_.emplace(file.path, library);
      AddLibrary(*library, spec);
    } else if (LooksLikeText(head)) {
      if (IsPtx(AsText(file.bytes))) {
        Fail("%s: PTX is not supported; compile with -rdc=true -cubin", file.path);
      }
      AddScript(file, spec, depth + 1);
    } else {
      Candidate* object = New<Candidate>();
      object->file = &file;
      inputs_.steps.push_back({Step::Kind::kLoad, object});
    }
  }

  void AddLibrary(Library& library, const InputSpec& spec) {
    if (spec.whole_archive) {
      for (const uint64_t offset : library.archive.ListMembers()) {
        inputs_.steps.push_back({Step::Kind::kLoad, library.MemberAt(offset)});
      }

    } else {
      library.searched = true;
      inputs_.steps.push_back({Step::Kind::kSearch, nullptr, &library});
    }
  }

  void AddScript(const InputFile& file, const InputSpec& spec, int depth) {
    if (depth > kMaxTextNesting)
      Fail("%s: scripts nest more than %d deep", file.path, kMaxTextNesting);
    if (++script_count_ > kMaxTextFiles) Fail("%s: more than %d scripts", file.path, kMaxTextFiles);
    const Script script = ParseScript(file, spec);
    for (const std::string_view path : script.search_paths) AddSearchPath(path);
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

  // The first search path that has one of `names`, joined with that name; or nothing.
  std::string Search(std::initializer_list<std::string_view> names) const {
    for (const std::string_view directory : search_paths_) {
      for (const std::string_view name : names) {
        std::string path = std::string(directory).append(name);
        if (Exists(path)) return path;
      }
    }
    return {};
  }

  std::string FindLibrary(const InputSpec& spec) const {
    const bool exact = spec.name.starts_with(':');
    const std::string archive =
        exact ? std::string(spec.name.substr(1)) : absl::StrFormat("lib%s.a", spec.name);
    const std::string shared = absl::StrFormat("lib%s.so", spec.name);
    // A driver that wants a dynamic program gets its shared library, to be refused by name.
    const bool dynamic = link_.options.has_dynamic_linker && !spec.static_only;
    std::string path = dynamic ? Search({shared, archive}) : Search({archive});
    if (!path.empty()) return path;
    path = Search({shared});
    if (path.empty()) Fail("cannot find -l%s: no %s in the library paths", spec.name, archive);
    Fail("cannot find -l%s: there is only %s, and dynamic linking is not supported", spec.name,
         path);
  }

  std::string FindForScript(std::string_view name, std::string_view script) const {
    const std::string_view sysroot = link_.options.sysroot;
    std::string path = UnderSysroot(name);
    if (name.starts_with('/') && script.starts_with(sysroot)) path.insert(0, sysroot);
    if (!path.starts_with('/')) {
      std::string beside = std::string(script.substr(0, script.rfind('/') + 1)).append(path);
      if (Exists(beside)) return beside;
      if (!Exists(path)) path = Search({path});
    }
    if (!Exists(path)) Fail("%s: cannot find %s", script, name);
    return path;
  }

  Link& link_;
  Inputs& inputs_;
  ArenaVector<std::string_view> search_paths_;
  ArenaFlatHashMap<std::string_view, Library*, absl::Hash<std::string_view>, std::equal_to<>>
      libraries_;
  int script_count_ = 0;
};

}  // namespace

void OpenInputs(Link& link) { Opener(link).OpenCommandLine(); }

}  // namespace coppice::toylink
