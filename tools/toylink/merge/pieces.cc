#include "tools/toylink/merge/pieces.h"

#include <algorithm>
#include <bit>
#include <cstring>
#include <new>

#include "tools/toylink/base/allocation.h"

namespace coppice::toylink {
namespace {

// One distinct piece. Its bytes follow it.
struct Fragment {
  struct Key {
    std::string_view bytes;
    const OutputSection* output;
    uint8_t alignment_log2;

    bool operator==(const Key&) const = default;
  };

  static uint64_t Hash(const Key& key) {
    return HashText(key.bytes, reinterpret_cast<uintptr_t>(key.output) + key.alignment_log2);
  }

  static Fragment* Create(Arena* arena, const Key& key) {
    auto* fragment = new (arena->Allocate(sizeof(Fragment) + key.bytes.size(), alignof(Fragment)))
        Fragment{.output = key.output,
                 .size = static_cast<uint32_t>(key.bytes.size()),
                 .alignment_log2 = key.alignment_log2};
    key.bytes.copy(reinterpret_cast<char*>(fragment + 1), key.bytes.size());
    return fragment;
  }

  Key key() const {
    return {{reinterpret_cast<const char*>(this + 1), size}, output, alignment_log2};
  }

  const OutputSection* output;
  std::atomic<const InputSection*> owner = nullptr;  // The earliest section that has it.
  uint32_t size;
  uint32_t offset = kUnplaced;  // Within the owner.
  uint8_t alignment_log2;

  static constexpr uint32_t kUnplaced = UINT32_MAX;
};

// A section that has been split, and the fragment of each of its pieces.
struct Split {
  InputSection* section;
  std::span<Fragment*> fragments;
};

bool Precedes(const InputSection& a, const InputSection& b) {
  return a.file == b.file ? a.index < b.index : a.file->order < b.file->order;
}

void Contend(Fragment& fragment, const InputSection& section) {
  const InputSection* owner = fragment.owner.load(std::memory_order_relaxed);
  while ((owner == nullptr || Precedes(section, *owner)) &&
         !fragment.owner.compare_exchange_weak(owner, &section, std::memory_order_relaxed)) {
  }
}

bool IsMergeable(const InputSection& section) {
  return (section.flags & (elf::SHF_MERGE | elf::SHF_WRITE | elf::SHF_EXECINSTR)) ==
             elf::SHF_MERGE &&
         section.live && section.kind == InputSection::Kind::kPlain &&
         section.relocation_index == 0 && section.size != 0 && section.size <= INT32_MAX;
}

// Just past the terminator of the string at `start`, or 0 if it has none.
size_t EndOfString(std::string_view text, size_t start, size_t unit) {
  if (unit == 1) return text.find('\0', start) + 1;
  for (size_t i = start; i < text.size(); i += unit) {
    if (text.substr(i, unit).find_first_not_of('\0') == std::string_view::npos) return i + unit;
  }
  return 0;
}

// Where the pieces start, and then the end. Nothing if the bytes do not divide into pieces.
ArenaVector<uint32_t> FindBounds(std::string_view text, const SectionHeader& header) {
  const uint64_t unit = header.sh_entsize;
  if (unit == 0 || text.size() % unit != 0) return {};
  ArenaVector<uint32_t> bounds = {0};
  while (bounds.back() < text.size()) {
    const size_t end = header.sh_flags & elf::SHF_STRINGS ? EndOfString(text, bounds.back(), unit)
                                                          : bounds.back() + unit;
    if (end == 0) return {};
    bounds.push_back(end);
  }
  return bounds;
}

// Returns no fragments if the section has to stay whole.
Split SplitSection(InputSection& section, InternTable<Fragment>& table, Arena* results) {
  const SectionHeader header = section.file->headers()[section.index];
  ByteBuffer buffer;
  const std::string_view text = AsText(section.file->InflatedContents(header, buffer));
  const ArenaVector<uint32_t> bounds = FindBounds(text, header);
  if (bounds.empty()) return {};
  const size_t count = bounds.size() - 1;
  const std::span<Piece> pieces(results->NewArray<Piece>(count), count);
  const Split split = {&section, NewSpan<Fragment*>(count)};
  table.InternEach(
      count,
      [&](size_t i) -> Fragment::Key {
        // A piece is promised only the alignment that its place in the input gives it.
        const uint8_t alignment_log2 =
            std::min<int>(section.alignment_log2, std::countr_zero(bounds[i]));
        return {text.substr(bounds[i], bounds[i + 1] - bounds[i]), section.output, alignment_log2};
      },
      [&](size_t i, Fragment* fragment) {
        pieces[i].input_offset = bounds[i];
        split.fragments[i] = fragment;
        Contend(*fragment, section);
      });
  section.pieces = results->New<std::span<Piece>>(pieces);
  section.kind = InputSection::Kind::kMerged;
  return split;
}

void PlaceOwnFragments(const Split& split) {
  uint64_t size = 0;
  for (Fragment* fragment : split.fragments) {
    if (fragment->owner.load(std::memory_order_relaxed) != split.section ||
        fragment->offset != Fragment::kUnplaced)
      continue;
    fragment->offset = AlignUp(size, uint64_t{1} << fragment->alignment_log2);
    size = fragment->offset + fragment->size;
  }
  split.section->size = size;
}

void PointPiecesAtFragments(const Split& split) {
  for (size_t i = 0; i < split.fragments.size(); ++i) {
    Piece& piece = (*split.section->pieces)[i];
    piece.owner = split.fragments[i]->owner.load(std::memory_order_relaxed);
    piece.offset = split.fragments[i]->offset;
  }
}

}  // namespace

void MergePieces(Link& link) {
  UniqueArena results = MakeArena("merged pieces", link.elf_memory);
  const UniqueArena scratch = MakeArena("string scratch", link.memory);
  ArenaScope scope(scratch.get());
  InternTable<Fragment> table;
  const std::span<std::span<Split>> splits = NewSpan<std::span<Split>>(link.files.size());
  link.ForEachFile([&](ObjectFile& file) {
    ArenaVector<Split> own;
    for (InputSection& section : file.kept) {
      if (!IsMergeable(section)) continue;
      const Split split = SplitSection(section, table, results.get());
      if (!split.fragments.empty()) own.push_back(split);
    }
    splits[file.order] = CopySpan(own);
  });
  link.threads.ForEach(splits.size(),
                       [&](size_t i) { std::ranges::for_each(splits[i], PlaceOwnFragments); });
  link.threads.ForEach(splits.size(),
                       [&](size_t i) { std::ranges::for_each(splits[i], PointPiecesAtFragments); });
  results.release()->MergeIntoParent();
}

void CopyPieces(const InputSection& section, Bytes input, MutableBytes out) {
  std::ranges::fill(out, 0);
  const std::span<const Piece> pieces = *section.pieces;
  for (size_t i = 0; i < pieces.size(); ++i) {
    if (pieces[i].owner != &section) continue;
    const size_t end = i + 1 < pieces.size() ? pieces[i + 1].input_offset : input.size();
    std::memcpy(&out[pieces[i].offset], &input[pieces[i].input_offset],
                end - pieces[i].input_offset);
  }
}

}  // namespace coppice::toylink
