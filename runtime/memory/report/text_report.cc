#include "runtime/memory/report/text_report.h"

#include <algorithm>
#include <string_view>

#include "runtime/memory/report/internal/report_text.h"
#include "runtime/memory/report/internal/snapshot_builder.h"

namespace coppice {
namespace {

using internal::Printf;

std::string Hex(size_t value) { return Printf("0x%zx", value); }

std::string OneLine(size_t allocated, size_t in_use) {
  return Printf("available= 0x%zx, allocated= 0x%zx, used= 0x%zx\n", allocated - in_use, allocated,
                in_use);
}

class Table {
 public:
  Table(std::string& text, size_t depth) : text_(text), indent_(internal::IndentOf(depth)) {}

  void Line(std::string_view line) { text_.append(indent_, ' ').append(line).append("\n"); }

  void Totals(std::string_view name, const ArenaStats& stats) {
    const std::string title = "Memory space statistics for '" + internal::Printable(name) + "'";
    Line(title);
    Line(std::string(title.size(), '='));
    Row("Page size", Hex(stats.page_size) + " bytes");
    Bytes("Total allocated", stats.allocated);
    Bytes("Total available", stats.available);
  }

  void Arena(const ArenaSnapshot& arena) {
    size_t longest = 0;
    size_t total = 0;
    for (const LargePageUsage& page : arena.large_pages) {
      longest = std::max(longest, page.free_regions);
      total += page.free_regions;
    }
    Totals(arena.name, arena.stats);
    Bytes("Total in use", arena.stats.in_use);
    Row("Nrof small block pages", std::to_string(arena.stats.small_pages));
    Row("Nrof large block pages", std::to_string(arena.stats.large_pages));
    Row("Longest free list size", std::to_string(longest));
    Row("Average free list size",
        std::to_string(total / std::max<size_t>(arena.large_pages.size(), 1)));
  }

  void Details(const ArenaSnapshot& arena) {
    for (const SizeClassUsage& c : arena.size_classes) {
      Line(Printf("@@ small block size %3zu: 0x%zx/0x%zx (%zu/%zu blocks) %zu pages", c.block_size,
                  c.blocks_in_use * c.block_size, c.blocks_held * c.block_size, c.blocks_in_use,
                  c.blocks_held, c.pages));
    }
    size_t number = 0;
    for (const LargePageUsage& page : arena.large_pages) {
      Line(Printf("@@ large block page %4zu : 0x%zx/0x%zx, #=%zu  max=0x%zx", number++, page.in_use,
                  page.held, page.free_regions, page.largest_free));
    }
  }

 private:
  void Row(const char* label, const std::string& value) { Line(Printf("%-26s: ", label) + value); }
  void Bytes(const char* label, size_t bytes) {
    Row(label, Printf("%13s bytes", Hex(bytes).c_str()));
  }

  std::string& text_;
  size_t indent_;
};

}  // namespace

std::string TextReport(const Snapshot& snapshot, int level) {
  if (level <= 0) {
    size_t allocated = 0;
    size_t in_use = 0;
    for (const ArenaSnapshot& arena : snapshot.arenas) {
      allocated += arena.stats.allocated;
      in_use += arena.stats.in_use;
    }
    return OneLine(allocated, in_use);
  }
  std::string text;
  for (const ArenaSnapshot& arena : snapshot.arenas) {
    Table table(text, arena.depth);
    table.Arena(arena);
    if (level >= 2) table.Details(arena);
    for (const ArenaStats& space : arena.mem_spaces) {
      Table(text, arena.depth + 1).Totals(internal::kMemSpaceName, space);
    }
  }
  return text;
}

std::string TextReport(const Arena* top, int level) {
  return TextReport(internal::SnapshotOfArenas(top), level);
}

std::string TextReport(const MemSpace& space, int level) {
  const ArenaStats stats = space.Stats();
  if (level <= 0) return OneLine(stats.allocated, stats.in_use);
  std::string text;
  Table(text, 0).Totals(internal::kMemSpaceName, stats);
  return text;
}

}  // namespace coppice
