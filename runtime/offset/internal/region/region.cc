#include "runtime/offset/internal/region/region.h"

#include <bit>
#include <cstring>
#include <utility>

#include "absl/strings/str_cat.h"
#include "runtime/offset/internal/allocator/discard_map.h"

namespace coppice::offset_internal {
namespace {

// Doubling keeps growth rare, but in a huge region it would take disk that may never be used.
constexpr uint64_t kMaxSpareCells = (uint64_t{1} << 30) / kCellSize;

// FNV-1a takes a byte at a time, which is too slow for a whole region.
uint64_t HashWords(uint64_t hash, const void* start, uint64_t size) {
  const auto* words = static_cast<const uint64_t*>(start);
  for (uint64_t i = 0; i < size / sizeof(uint64_t); ++i) {
    const uint64_t mixed = Seal(words[i]);
    hash = Seal(std::rotl(hash, 29) ^ Unseal(mixed ^ mixed >> 32));
  }
  return hash;
}

}  // namespace

absl::Status ReadOnlyError() {
  return absl::FailedPreconditionError("the offset arena is read-only");
}

absl::Status DamagedMapError() {
  return absl::DataLossError("the offset arena's cursor or free map is damaged");
}

absl::Status Region::Create(const OffsetArenaOptions& options, const std::string& path) {
  const absl::StatusOr<Layout> layout = Layout::For(options);
  if (!layout.ok()) return layout.status();
  const absl::Status status = CreateAt(*layout, options.capacity, path);
  return status.ok() && storage_.file() != nullptr ? storage_.file()->Publish() : status;
}

absl::Status Region::CreateAt(const Layout& layout, uint64_t capacity, const std::string& path) {
  absl::Status status = storage_.Create(layout, capacity, path);
  if (status.ok()) status = FitPrivateDiscards(layout);
  if (!status.ok()) return status;
  Attach(CellsIn(capacity));
  allocator_->StartIndex();
  return absl::OkStatus();
}

absl::Status Region::Open(const std::string& path) {
  absl::Status status = storage_.Open(path);
  if (status.ok()) status = FitPrivateDiscards(layout());
  if (!status.ok()) return status;
  Attach(/*trusted_cells=*/0);
  clears_before_ = CountOfClears();
  return absl::OkStatus();
}

void Region::Attach(uint64_t trusted_cells) {
  AllocatorParts parts = PartsFor(layout());
  parts.trusted_cells = trusted_cells;
  // The new allocator counts from 0.
  if (allocator_ != nullptr) discarded_here_before_ -= allocator_->discarded_here();
  allocator_ = Allocator::Make(parts, storage_.access().single_thread);
  data_offset_ = layout().data_offset();
  allocatable_below_ = read_only() ? 0 : layout().largest_capacity() + 1;
  freeable_below_ = read_only() ? 0 : kMaxCapacity + 1;
}

AllocatorParts Region::PartsFor(const Layout& layout) const {
  const auto words_at = [&](uint64_t address) {
    return reinterpret_cast<uint64_t*>(base() + address);
  };
  AllocatorParts parts = {
      .cursor = &header().cursor,
      .discarded = &header().discarded,
      .capacity = layout.grows() ? &header().capacity : nullptr,
      .fine_map = words_at(layout.AddressOf(Layout::kFineMap)),
      .coarse_map = words_at(layout.AddressOf(Layout::kCoarseMap)),
      .discard_map = layout.grows() ? words_at(layout.AddressOf(Layout::kDiscardMap))
                                    : reinterpret_cast<uint64_t*>(private_discards_.base()),
      .stages = {},
      .min_segment_cells = CellsIn(layout.min_segment_size),
      .recycling = layout.recycling,
      .max_retries = storage_.access().max_retries,
      .trusted_cells = 0};
  for (int stage = 0, last = layout.last_stage(); stage <= last; ++stage) {
    parts.stages.push_back({layout.CellsOfStage(stage), words_at(layout.AddressOfHints(stage))});
  }
  return parts;
}

absl::Status Region::Refuse(Outcome outcome, uint64_t size) const {
  if (read_only()) return ReadOnlyError();
  if (outcome == Outcome::kDamaged) return DamagedMapError();
  if (outcome == Outcome::kContended) {
    return absl::UnavailableError(absl::StrCat("gave up allocating ", size, " bytes after ",
                                               storage_.access().max_retries, " retries"));
  }
  return absl::ResourceExhaustedError(
      absl::StrCat("no room for ", size, " bytes in an offset arena of ",
                   layout().grows() ? "at most " : "", layout().largest_capacity()));
}

absl::StatusOr<uint64_t> Region::GrowOrRefuse(const Request& request, Outcome outcome,
                                              uint64_t size) {
  if (outcome != Outcome::kFull || !layout().grows()) return Refuse(outcome, size);
  absl::Status growth;
  const Grant grant = allocator_->AllocateOrGrow(request, [&](uint64_t cells) {
    const absl::StatusOr<uint64_t> capacity = ReserveForGrowth(cells);
    growth = capacity.status();
    return capacity.value_or(0);
  });
  if (grant.outcome == Outcome::kOk) return data_offset_ + grant.cell * kCellSize;
  return grant.outcome == Outcome::kFull && !growth.ok() ? growth : Refuse(grant.outcome, size);
}

// Returns the capacity that it has backed.
absl::StatusOr<uint64_t> Region::ReserveForGrowth(uint64_t cells) const {
  // Spare cells in a later stage would bring that stage's index with them.
  const uint64_t stage_cells = layout().CellsOfStage(layout().StageOf(cells * kCellSize));
  // When the disk is nearly full, ask for less, so that all of it can be used.
  for (uint64_t spare = std::min({cells, stage_cells - cells, kMaxSpareCells});; spare /= 4) {
    const uint64_t capacity = std::min((cells + spare) * kCellSize, layout().max_capacity);
    const absl::Status status = storage_.Reserve(capacity);
    if (status.ok()) return capacity;
    if (spare == 0 || !absl::IsResourceExhausted(status)) return status;
  }
}

absl::Status Region::Survey(absl::FunctionRef<void(Cells)> visit) const {
  return allocator_->Survey(visit) == Outcome::kOk ? absl::OkStatus() : DamagedMapError();
}

absl::Status Region::DiscardFreeSegments() {
  if (read_only()) return ReadOnlyError();
  return allocator_->DiscardFreeSegments() == Outcome::kOk ? absl::OkStatus() : DamagedMapError();
}

absl::Status Region::Clear() {
  if (read_only()) return ReadOnlyError();
  AtomicAccess::Store(header().root, SealField(0));
  if (Notes* notes = storage_.notes()) AtomicAccess::Store(notes->names, 0);
  if (!layout().grows() && LoadField(header().discarded) != 0) {
    // Without room for the note, other handles still notice that the count has fallen.
    if (Notes* notes = storage_.MakeNotes().value_or(nullptr)) {
      AtomicAccess::Add(notes->clears, Seal(1));
    }
    ForgetPrivateDiscards();
  }
  allocator_->Clear();
  return absl::OkStatus();
}

absl::Status Region::Flush() {
  const File* file = storage_.file();
  if (file == nullptr) return absl::OkStatus();
  const absl::Status status = file->SyncContents();
  return status.ok() ? file->SyncName() : status;
}

absl::Status Region::FlushWithChecksum() {
  if (read_only()) return ReadOnlyError();
  const absl::StatusOr<Notes*> notes = storage_.MakeNotes();
  if (!notes.ok()) return notes.status();
  AtomicAccess::Store((*notes)->checksum, ContentsChecksum());
  return Flush();
}

bool Region::ChangedSinceFlush() const {
  Notes* notes = storage_.notes();
  return notes == nullptr || AtomicAccess::Load(notes->checksum) != ContentsChecksum();
}

// The checksum as it is stored. It leaves out the hints, which a failed search may change.
uint64_t Region::ContentsChecksum() const {
  const int stage = layout().StageOf(capacity());
  uint64_t hash = HashWords(0, base(), layout().header_offset() + offsetof(Header, notes));
  hash = HashWords(hash, &storage_.notes()->names, sizeof(uint64_t));
  hash =
      HashWords(hash, base() + data_offset_, std::min(cursor(), CellsIn(capacity())) * kCellSize);
  for (const Layout::Part map : {Layout::kFineMap, Layout::kCoarseMap, Layout::kDiscardMap}) {
    hash = HashWords(hash, base() + layout().AddressOf(map), layout().SizeOf(map, stage));
  }
  return Seal(hash >> 16 | 1);  // Never 0, which stands for none.
}

// Makes the private discard map long enough for `layout`, keeping its marks.
absl::Status Region::FitPrivateDiscards(const Layout& layout) {
  const uint64_t size = DiscardMapWords(CellsIn(layout.capacity)) * sizeof(uint64_t);
  if (layout.grows() || read_only() || size <= private_discards_.size()) return absl::OkStatus();
  absl::StatusOr<Memory> longer = Memory::Lazy(size, Memory::Sharing::kPrivate);
  if (!longer.ok()) return longer.status();
  if (allocator_ != nullptr && allocator_->discarded_here() != discarded_here_before_) {
    std::memcpy(longer->base(), private_discards_.base(), private_discards_.size());
  }
  private_discards_ = *std::move(longer);
  return absl::OkStatus();
}

uint64_t Region::CountOfClears() const {
  Notes* notes = storage_.notes();
  return notes != nullptr ? AtomicAccess::Load(notes->clears) : 0;
}

void Region::ForgetPrivateDiscards() {
  // The counts are set last, so a thread that finds them current meets no stale mark afterwards.
  private_discards_.Wipe();
  discarded_here_before_ = allocator_->discarded_here();
  clears_before_ = CountOfClears();
}

// Frees a block that the discard map has marked, if the mark is from before a `Clear`.
Outcome Region::FreeMarkedBlock(Cells block) {
  if (layout().grows()) return Outcome::kAlreadyDiscarded;
  const uint64_t before = discarded_here_before_;
  const uint64_t ours = allocator_->discarded_here() - before;
  // The first release does not count its clears, but they lower the count of discarded cells.
  if (clears_before_ != CountOfClears() || LoadField(header().discarded) < ours) {
    ForgetPrivateDiscards();
  }
  return allocator_->Free(block);
}

}  // namespace coppice::offset_internal
