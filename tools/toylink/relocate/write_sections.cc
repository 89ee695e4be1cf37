#include "tools/toylink/relocate/write_sections.h"

#include <algorithm>
#include <cstring>

#include "tools/toylink/base/allocation.h"
#include "tools/toylink/merge/pieces.h"
#include "tools/toylink/relocate/deflate.h"

namespace coppice::toylink {
namespace {

using Kind = InputSection::Kind;

constexpr uint64_t kSliceSize = 256 << 10;  // Stays in the cache from the copy to the write.
constexpr uint64_t kBatchSize = 2 << 20;
constexpr uint64_t kLargestWrittenGap = 64 << 10;

// Neighbouring members of one output section, from neighbouring files, and the gap before them.
struct Slice {
  const OutputSection* output;
  std::span<InputSection* const> members;
  uint64_t begin;  // Offsets in the output section.
  uint64_t end;
  uint32_t batch;
  DeflatedPart deflated = {};
};

bool IsCompressed(const OutputSection& section) {
  return section.header.sh_flags & elf::SHF_COMPRESSED;
}

// Numbers runs of files that add up to about kBatchSize.
ArenaVector<uint32_t> BatchFiles(const Link& link) {
  ArenaVector<uint32_t> batches;
  uint64_t total = 0;
  for (const ObjectFile* file : link.files) {
    batches.push_back(total / kBatchSize);
    total += file->bytes().size();
  }
  return batches;
}

// The cuts depend on the inputs alone, as the build ID and compression need.
void CutSlices(const OutputSection& output, std::span<const uint32_t> batches,
               ArenaVector<Slice>& slices) {
  const bool may_leave_holes = !IsCompressed(output);
  uint64_t covered = 0;
  bool open = false;
  for (InputSection* const& member : output.members) {
    if (may_leave_holes && member->kind == Kind::kZeros && member->size > kLargestWrittenGap) {
      open = false;
      continue;
    }
    if (may_leave_holes && member->offset - covered > kLargestWrittenGap) {
      covered = member->offset;
      open = false;
    }
    const uint32_t batch = batches[member->file->order];
    const uint64_t end = member->offset + member->size;
    if (!open || batch != slices.back().batch || end - slices.back().begin > kSliceSize) {
      slices.push_back({&output, {&member, size_t{0}}, covered, covered, batch});
    }
    Slice& slice = slices.back();
    slice.members = {slice.members.data(), slice.members.size() + 1};
    slice.end = covered = end;
    open = true;
  }
}

class SliceWriter {
 public:
  SliceWriter(Link& link, FrameTable& frames, uint8_t code_fill, Relocator relocate)
      : link_(link), frames_(frames), code_fill_(code_fill), relocate_(relocate) {}

  void Write(Slice& slice) {
    const OutputSection& output = *slice.output;
    const uint8_t fill = output.header.sh_flags & elf::SHF_EXECINSTR ? code_fill_ : 0;
    if (IsLargeAndVerbatim(slice)) return WriteVerbatim(slice, fill);
    buffer_.Clear();
    buffer_.Reserve(std::max(slice.end - slice.begin, kSliceSize));
    for (const InputSection* member : slice.members) {
      const size_t gap = member->offset - slice.begin - buffer_.size();
      std::memset(buffer_.Extend(gap), fill, gap);
      Copy(*member, {buffer_.Extend(member->size), member->size});
    }
    if (IsCompressed(output)) {
      slice.deflated = Deflate(buffer_.bytes());
    } else {
      link_.output.Write(output.header.sh_offset + slice.begin, buffer_.bytes());
    }
  }

 private:
  static bool IsLargeAndVerbatim(const Slice& slice) {
    const InputSection& section = *slice.members.front();
    return section.size > kSliceSize && section.kind == Kind::kPlain &&
           section.relocation_index == 0 && section.output->loaded();
  }

  // Embedded data can be as large as the whole program, and needs no buffer.
  void WriteVerbatim(const Slice& slice, uint8_t fill) {
    const InputSection& section = *slice.members.front();
    const uint64_t start = slice.output->header.sh_offset;
    link_.output.Write(start + slice.begin,
                       ArenaVector<uint8_t>(section.offset - slice.begin, fill));
    const Bytes input = section.file->Contents(section.file->headers()[section.index]);
    for (uint64_t done = 0; done < input.size(); done += kBatchSize) {
      const Bytes part = input.subspan(done, std::min(kBatchSize, input.size() - done));
      link_.output.Write(start + section.offset + done, part);
      link_.input_files.DoneWith(section.file->source(), part.size());
    }
  }

  void Copy(const InputSection& section, MutableBytes out) {
    if (section.kind == Kind::kZeros) return std::fill(out.begin(), out.end(), 0);
    if (section.kind == Kind::kFrames) return frames_.Copy(section, out, relocate_);
    if (section.kind == Kind::kMerged && out.empty()) return;
    const ObjectFile& file = *section.file;
    const Bytes input = file.InflatedContents(file.headers()[section.index], inflated_);
    if (section.kind == Kind::kMerged) return CopyPieces(section, input, out);
    if (input.size() != out.size()) file.Corrupt("the file changed during the link");
    std::ranges::copy(input, out.begin());
    if (section.relocation_index != 0)
      relocate_({section, file.RelocationsOf(section), out, 0, section.address()});
    if (section.kind == Kind::kReversed) ReversePointers(out);
  }

  static void ReversePointers(MutableBytes bytes) {
    constexpr size_t kSize = sizeof(uint64_t);
    for (; bytes.size() >= 2 * kSize; bytes = bytes.subspan(kSize, bytes.size() - 2 * kSize)) {
      std::ranges::swap_ranges(bytes.first(kSize), bytes.last(kSize));
    }
  }

  Link& link_;
  FrameTable& frames_;
  uint8_t code_fill_;
  Relocator relocate_;
  ByteBuffer buffer_;
  ByteBuffer inflated_;
};

// Each input byte of the slice's files was probably touched: its contents, relocations or symbols.
void ReleaseInputs(Link& link, const Slice& slice) {
  const ObjectFile* previous = nullptr;
  for (const InputSection* member : slice.members) {
    if (member->file == std::exchange(previous, member->file)) continue;
    link.input_files.DoneWith(member->file->source(),
                              std::min<uint64_t>(member->file->bytes().size() / 4, kBatchSize));
  }
}

void WriteCompressedSections(Link& link, std::span<const Slice> slices) {
  ArenaVector<DeflatedPart> parts;
  for (OutputSection* section : link.sections) {
    for (parts.clear(); !slices.empty() && slices.front().output == section;
         slices = slices.subspan(1)) {
      parts.push_back(slices.front().deflated);
    }
    if (IsCompressed(*section)) WriteDeflatedSection(link, *section, parts);
  }
}

}  // namespace

void WriteSections(Link& link, FrameTable& frames, uint8_t code_fill, Relocator relocate) {
  const UniqueArena scratch = MakeArena("relocation scratch", link.memory);
  ArenaScope scope(scratch.get());
  const ArenaVector<uint32_t> batches = BatchFiles(link);
  ArenaVector<Slice> slices;
  for (const OutputSection* section : link.sections) {
    if (section->has_bytes()) CutSlices(*section, batches, slices);
  }
  // In the order of the files and not of the output, so that each file's pages are needed once.
  ArenaVector<std::pair<uint32_t, uint32_t>> schedule;
  for (uint32_t i = 0; i < slices.size(); ++i) schedule.emplace_back(slices[i].batch, i);
  std::ranges::sort(schedule);
  link.threads.ForEach(schedule.size(), [&](size_t i) {
    Slice& slice = slices[schedule[i].second];
    SliceWriter(link, frames, code_fill, relocate).Write(slice);
    ReleaseInputs(link, slice);
  });
  WriteCompressedSections(link, slices);
}

}  // namespace coppice::toylink
