#include "tools/toylink/relocate/write_sections.h"

#include <algorithm>
#include <cstring>
#include <optional>

#include "tools/toylink/base/allocation.h"
#include "tools/toylink/merge/pieces.h"
#include "tools/toylink/relocate/compress.h"

namespace coppice::toylink {
namespace {

using Kind = InputSection::Kind;

// What one thread puts together at a time: little enough to stay in its cache until it is written.
constexpr uint64_t kTaskSize = 512 << 10;
constexpr uint64_t kLargestWrittenGap = 64 << 10;

// Neighbouring members of one output section, from one batch of files, and the gap before them.
struct Slice {
  uint64_t size() const { return end - begin; }
  uint64_t file_offset() const { return output->header.sh_offset + begin; }

  const OutputSection* output;
  std::span<InputSection* const> members;
  uint64_t begin;  // Offsets in the output section.
  uint64_t end;
  uint32_t batch;
  CompressedPart compressed = {};
};

bool IsCompressed(const OutputSection& section) {
  return section.header.sh_flags & elf::SHF_COMPRESSED;
}

// Numbers runs of neighbouring files that add up to about a task.
ArenaVector<uint32_t> BatchFiles(const Link& link) {
  ArenaVector<uint32_t> batches;
  uint32_t batch = 0;
  uint64_t size = 0;
  for (const ObjectFile* file : link.files) {
    if ((size += file->bytes().size()) > kTaskSize) {
      size = file->bytes().size();
      ++batch;
    }
    batches.push_back(batch);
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
    if (!open || batch != slices.back().batch || end - slices.back().begin > kTaskSize) {
      slices.push_back({&output, {&member, size_t{0}}, covered, covered, batch});
    }
    Slice& slice = slices.back();
    slice.members = {slice.members.data(), slice.members.size() + 1};
    slice.end = covered = end;
    open = true;
  }
}

// Groups slices by their files and not by their place in the output, so that a file is read once.
ArenaVector<std::span<Slice* const>> FormTasks(ArenaVector<Slice*>& slices) {
  std::ranges::sort(slices, {}, [](Slice* slice) { return std::pair(slice->batch, slice); });
  ArenaVector<std::span<Slice* const>> tasks;
  for (std::span<Slice* const> rest = slices; !rest.empty();
       rest = rest.subspan(tasks.back().size())) {
    size_t count = 1;
    for (uint64_t size = rest[0]->size();
         count < rest.size() && rest[count]->batch == rest[0]->batch; ++count) {
      if ((size += rest[count]->size()) > kTaskSize) break;
    }
    tasks.push_back(rest.first(count));
  }
  return tasks;
}

void ReversePointers(MutableBytes bytes) {
  constexpr size_t kSize = sizeof(uint64_t);
  for (; bytes.size() >= 2 * kSize; bytes = bytes.subspan(kSize, bytes.size() - 2 * kSize)) {
    std::ranges::swap_ranges(bytes.first(kSize), bytes.last(kSize));
  }
}

void CopyHostSection(const InputSection& section, MutableBytes out, FrameTable& frames,
                     Relocator relocate) {
  if (section.kind == Kind::kZeros) return std::fill(out.begin(), out.end(), 0);
  if (section.kind == Kind::kFrames) return frames.Copy(section, out, relocate);
  const ObjectFile& file = *section.file;
  ByteBuffer inflated;
  const Bytes input = file.InflatedContents(file.headers()[section.index], inflated);
  if (section.kind == Kind::kMerged) return CopyPieces(section, input, out);
  if (input.size() != out.size()) file.Corrupt("the file changed during the link");
  std::copy(input.begin(), input.end(), out.begin());
  if (section.relocation_index != 0)
    relocate({section, file.RelocationsOf(section), out, 0, section.address()});
  if (section.kind == Kind::kReversed) ReversePointers(out);
}

class TaskRunner {
 public:
  TaskRunner(Link& link, uint8_t code_fill, SectionCopier copy)
      : link_(link), code_fill_(code_fill), copy_(copy) {}

  void Run(std::span<Slice* const> slices) {
    if (IsLargeAndVerbatim(*slices.front())) return WriteVerbatim(*slices.front());
    uint64_t size = 0;
    for (const Slice* slice : slices) size += slice->size();
    buffer_.Reserve(size);
    for (const Slice* slice : slices) Plan(*slice);
    CopyByFile();
    Bytes rest = buffer_.bytes();
    for (auto next = slices.begin(); next != slices.end();) {
      Slice& first = **next++;
      size = first.size();
      if (IsCompressed(*first.output)) {
        first.compressed = Compress(link_.options.compression, rest.first(size));
      } else {
        // Neighbours share a write, since there may be a section for every function.
        while (next != slices.end() && !IsCompressed(*(*next)->output) &&
               (*next)->file_offset() == first.file_offset() + size) {
          size += (*next++)->size();
        }
        link_.output.Write(first.file_offset(), rest.first(size));
      }
      rest = rest.subspan(size);
    }
  }

 private:
  struct Placement {
    uint32_t file_order;
    const InputSection* section;
    uint8_t* place;
  };

  uint8_t FillOf(const Slice& slice) const {
    return slice.output->header.sh_flags & elf::SHF_EXECINSTR ? code_fill_ : 0;
  }

  // Gives each member its place in the buffer, and fills the gaps.
  void Plan(const Slice& slice) {
    uint64_t covered = slice.begin;
    for (const InputSection* member : slice.members) {
      const uint64_t gap = member->offset - covered;
      std::fill_n(buffer_.Extend(gap), gap, FillOf(slice));
      covered = member->offset + member->size;
      if (member->size == 0 && member->relocation_index == 0) continue;
      placements_.push_back({member->file->order, member, buffer_.Extend(member->size)});
    }
  }

  void CopyByFile() {
    std::ranges::sort(placements_, {}, [](const Placement& each) {
      return std::pair(each.file_order, each.section);
    });
    for (auto next = placements_.begin(); next != placements_.end();) {
      const ObjectFile& file = *next->section->file;
      const Window window = file.OpenWindow();
      if (file.bytes().size() <= kTaskSize) Window::Fetch(file.bytes());  // One read does for all.
      for (const Symbol* symbol : file.globals.first(std::min<size_t>(file.globals.size(), 4096)))
        __builtin_prefetch(symbol);
      for (; next != placements_.end() && next->section->file == &file; ++next) {
        copy_(*next->section, {next->place, next->section->size});
      }
    }
  }

  static bool IsLargeAndVerbatim(const Slice& slice) {
    const InputSection& section = *slice.members.front();
    return section.size > kTaskSize && section.kind == Kind::kPlain &&
           section.relocation_index == 0 && section.output->loaded();
  }

  // Embedded data can be as large as the whole program, and goes through a small buffer.
  void WriteVerbatim(const Slice& slice) {
    const InputSection& section = *slice.members.front();
    const ObjectFile& file = *section.file;
    const uint64_t start = slice.output->header.sh_offset;
    link_.output.Write(start + slice.begin,
                       ArenaVector<uint8_t>(section.offset - slice.begin, FillOf(slice)));
    const Bytes input = file.MappedContents(file.headers()[section.index]);
    for (uint64_t done = 0; done < input.size(); done += kTaskSize) {
      const Bytes part = input.subspan(done, std::min(kTaskSize, input.size() - done));
      buffer_.Clear();
      file.source().CopyOut(part, buffer_.Extend(part.size()));
      link_.output.Write(start + section.offset + done, buffer_.bytes());
    }
  }

  Link& link_;
  uint8_t code_fill_;
  SectionCopier copy_;
  ByteBuffer buffer_;
  ArenaVector<Placement> placements_;
};

void WriteCompressedSections(Link& link, std::span<const Slice> slices) {
  ArenaVector<CompressedPart> parts;
  for (OutputSection* section : link.sections) {
    for (parts.clear(); !slices.empty() && slices.front().output == section;
         slices = slices.subspan(1)) {
      parts.push_back(slices.front().compressed);
    }
    if (IsCompressed(*section)) WriteCompressedSection(link, *section, parts);
  }
}

}  // namespace

void WriteSections(Link& link, uint8_t code_fill, SectionCopier copy) {
  const UniqueArena scratch = MakeArena("relocation scratch", link.memory);
  ArenaScope scope(scratch.get());
  const ArenaVector<uint32_t> batches = BatchFiles(link);
  ArenaVector<Slice> slices;
  for (const OutputSection* section : link.sections) {
    if (section->has_bytes()) CutSlices(*section, batches, slices);
    if (!section->contents.empty()) link.output.Write(section->header.sh_offset, section->contents);
  }
  ArenaVector<Slice*> schedule;
  for (Slice& slice : slices) schedule.push_back(&slice);
  const ArenaVector<std::span<Slice* const>> tasks = FormTasks(schedule);
  link.threads.ForEach(tasks.size(),
                       [&](size_t i) { TaskRunner(link, code_fill, copy).Run(tasks[i]); });
  WriteCompressedSections(link, slices);
}

void WriteSections(Link& link, FrameTable& frames, uint8_t code_fill, Relocator relocate) {
  WriteSections(link, code_fill, [&](const InputSection& section, MutableBytes out) {
    CopyHostSection(section, out, frames, relocate);
  });
}

}  // namespace coppice::toylink
