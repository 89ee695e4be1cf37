#include "tools/toylink/merge/gc.h"

#include <algorithm>
#include <numeric>

#include "tools/toylink/base/allocation.h"
#include "tools/toylink/merge/frames.h"
#include "tools/toylink/read/parse_object.h"

namespace coppice::toylink {
namespace {

// What each of a file's kept sections keeps alive.
struct FileGraph {
  std::span<uint32_t> first_edge;  // One more than there are sections.
  std::span<InputSection*> edges;
  std::span<InputSection*> roots;
};

class GraphBuilder {
 public:
  explicit GraphBuilder(const ObjectFile& file) : file_(file) {}

  FileGraph Build() {
    for (InputSection& section : file_.kept) {
      if (section.kind == InputSection::Kind::kFrames) {
        AddFrames(section);
      } else if (section.flags & elf::SHF_ALLOC) {
        AddSection(section);
      }
      AddEdge(section.Described(), &section);
    }
    AddGroups();
    return Finish();
  }

 private:
  struct Edge {
    uint32_t from;
    InputSection* to;
  };

  void AddEdge(const InputSection* from, InputSection* to) {
    if (from == nullptr || from->file != &file_ || to == nullptr || to == from) return;
    const uint32_t position = from - file_.kept.data();
    if (edges_.empty() || edges_.back().to != to || edges_.back().from != position)
      edges_.push_back({position, to});
  }

  void AddRelocations(const InputSection* from, Relocations relocations) {
    for (size_t i = 0; i < relocations.size(); ++i)
      AddEdge(from, file_.SectionOfSymbol(relocations[i].getSymbol()));
  }

  void AddSection(InputSection& section) {
    AddRelocations(&section, file_.RelocationsOf(section));
    const SectionHeader header = file_.headers()[section.index];
    if (IsRoot(section, header)) roots_.push_back(&section);
  }

  static bool IsRoot(const InputSection& section, const SectionHeader& header) {
    const std::string_view name = section.output->name;
    return (section.flags & elf::SHF_GNU_RETAIN) || header.sh_type == elf::SHT_NOTE ||
           name == ".init" || name == ".fini" || name == ".init_array" || name == ".fini_array" ||
           name == ".preinit_array" || name == ".ctors" || name == ".dtors" || name == ".jcr" ||
           name == ".stapsdt.base" || section.output->retained;
  }

  // Code keeps its exception table and personality routine, and not the other way round.
  void AddFrames(const InputSection& section) {
    const ArenaVector<FrameRecord> records = ParseFrames(section);
    for (const FrameRecord& record : records) {
      if (record.code == nullptr) continue;
      const Relocations shared = records[record.cie].relocations;
      if (shared.size() > kMaxCieRelocations)
        Fail("%s: a CIE has too many relocations", section.Locate(record.offset));
      AddRelocations(record.code, record.relocations);
      AddRelocations(record.code, shared);
    }
  }

  // A group stays or goes as a whole, so its members form a ring.
  void AddGroups() {
    for (uint32_t i = 1; i < file_.headers().size(); ++i) {
      if (file_.headers()[i].sh_type != elf::SHT_GROUP) continue;
      const PackedArray<uint32_t> words = GroupWords(file_, i);
      InputSection* first = nullptr;
      InputSection* last = nullptr;
      for (size_t w = 1; w < words.size(); ++w) {
        InputSection* member = file_.sections[words[w]];
        if (member == nullptr || !(member->flags & elf::SHF_ALLOC)) continue;
        AddEdge(std::exchange(last, member), member);
        if (first == nullptr) first = member;
      }
      AddEdge(last, first);
    }
  }

  FileGraph Finish() const {
    const FileGraph graph = {NewSpan<uint32_t>(file_.kept.size() + 1),
                             NewSpan<InputSection*>(edges_.size()), CopySpan(roots_)};
    for (const Edge& edge : edges_) ++graph.first_edge[edge.from];
    std::partial_sum(graph.first_edge.begin(), graph.first_edge.end(), graph.first_edge.begin());
    for (const Edge& edge : edges_) graph.edges[--graph.first_edge[edge.from]] = edge.to;
    return graph;
  }

  static constexpr size_t kMaxCieRelocations = 8;  // Real ones have one at most.

  const ObjectFile& file_;
  ArenaVector<Edge> edges_;
  ArenaVector<InputSection*> roots_;
};

// Sections that are not loaded stay, unless they only describe one that may go.
bool IsCollectable(const InputSection& section) {
  if (section.flags & elf::SHF_ALLOC) return section.kind != InputSection::Kind::kFrames;
  const InputSection* described = section.Described();
  return described != nullptr && (described->flags & elf::SHF_ALLOC);
}

void Mark(std::span<const FileGraph> graphs, std::span<Symbol* const> roots) {
  ArenaVector<const InputSection*> pending;
  const auto reach = [&](InputSection* section) {
    if (section == nullptr || section->live) return;
    section->live = true;
    if (section->index != 0) pending.push_back(section);
  };
  for (const Symbol* root : roots) reach(root->section);
  for (const FileGraph& graph : graphs) std::ranges::for_each(graph.roots, reach);
  while (!pending.empty()) {
    const InputSection* section = pending.back();
    pending.pop_back();
    const FileGraph& graph = graphs[section->file->order];
    const size_t position = section - section->file->kept.data();
    for (uint32_t i = graph.first_edge[position]; i < graph.first_edge[position + 1]; ++i)
      reach(graph.edges[i]);
  }
}

void ListRemoved(Link& link) {
  for (const ObjectFile* file : link.files) {
    for (const InputSection& section : file->kept) {
      if (section.live || section.size == 0) continue;
      link.diagnostics.Note(absl::StrFormat("removing unused section '%s' in file '%s'",
                                            section.name(), file->name()));
    }
  }
}

}  // namespace

void CollectGarbage(Link& link, std::span<Symbol* const> roots) {
  const UniqueArena scratch = MakeArena("gc scratch", link.memory);
  ArenaScope scope(scratch.get());
  const std::span<FileGraph> graphs = NewSpan<FileGraph>(link.files.size());
  link.ForEachFile([&](ObjectFile& file) {
    graphs[file.order] = GraphBuilder(file).Build();
    for (InputSection& section : file.kept) {
      if (IsCollectable(section)) section.live = false;
    }
  });
  for (InputSection* common : link.commons) common->live = false;
  ArenaVector<Symbol*> all_roots(roots.begin(), roots.end());
  if (link.options.gc_keep_exported) {
    for (const ObjectFile* file : link.files) {
      std::ranges::copy_if(file->globals, std::back_inserter(all_roots),
                           [file](const Symbol* symbol) {
                             return symbol != nullptr && symbol->file == file && !symbol->hidden();
                           });
    }
  }
  Mark(graphs, all_roots);
  if (link.options.print_gc_sections) ListRemoved(link);
}

}  // namespace coppice::toylink
