#include "tools/toylink/testing/damage.h"

#include <algorithm>
#include <random>
#include <vector>

#include "tools/toylink/containers/fatbin.h"
#include "tools/toylink/model/elf.h"

namespace coppice::toylink {
namespace {

std::vector<size_t> FindAll(Bytes bytes, std::string_view magic) {
  std::vector<size_t> starts;
  for (size_t i = 0; (i = AsText(bytes).find(magic, i)) != std::string_view::npos; ++i)
    starts.push_back(i);
  return starts;
}

class Damager {
 public:
  explicit Damager(uint32_t seed) : random_(seed) {}

  // Falls back on a wider range wherever the file is already too damaged to follow.
  MutableBytes ChooseRange(MutableBytes all) {
    const std::vector<size_t> fatbins = FindAll(all, containers::kFatbinMagic);
    if (!fatbins.empty() && Below(3) == 0) {
      return ChooseInFatbin(all.subspan(fatbins[Below(fatbins.size())]));
    }
    const std::vector<size_t> starts = FindAll(all, elf::ElfMagic);
    if (starts.empty() || Below(8) == 0) return all;
    const MutableBytes file = all.subspan(starts[Below(starts.size())]);
    if (file.size() < sizeof(FileHeader)) return all;
    const auto header = Load<FileHeader>(file.data());
    const uint64_t place = header.e_shoff + Below(header.e_shnum + 1) * sizeof(SectionHeader);
    if (!Fits(place, sizeof(SectionHeader), file.size())) return file.first(sizeof(FileHeader));
    const auto section = Load<SectionHeader>(&file[place]);
    if (Below(3) == 0 || !Fits(section.sh_offset, section.sh_size, file.size()))
      return file.subspan(place, sizeof(SectionHeader));
    return file.subspan(section.sh_offset, section.sh_size);
  }

  void ChangeWord(MutableBytes range) {
    const size_t size = size_t{1} << Below(4);
    if (range.size() < size) return;
    uint8_t* place = &range[Below(range.size() / size) * size];
    uint64_t old = 0;
    std::memcpy(&old, place, size);
    const uint64_t bit = uint64_t{1} << Below(size * 8);
    const uint64_t values[] = {0,       Below(48), -Below(16),         bit,
                               bit - 1, old ^ bit, old + Below(9) - 4, random_()};
    std::memcpy(place, &values[Below(std::size(values))], size);
  }

 private:
  // Its header, or an entry's header or payload.
  MutableBytes ChooseInFatbin(MutableBytes fatbin) {
    constexpr size_t kHeaderSize = 16;
    constexpr size_t kEntryHeaderSize = 64;
    MutableBytes chosen = fatbin.first(std::min(fatbin.size(), kHeaderSize));
    for (uint64_t at = kHeaderSize; Fits(at, kEntryHeaderSize, fatbin.size()) && Below(4) != 0;) {
      const uint64_t payload = at + Load<uint32_t>(&fatbin[at + 4]);
      const auto size = Load<uint64_t>(&fatbin[at + 8]);
      if (!Fits(payload, size, fatbin.size())) break;
      chosen = Below(3) == 0 ? fatbin.subspan(payload, size) : fatbin.subspan(at, kEntryHeaderSize);
      at = payload + size;
    }
    return chosen;
  }

  uint64_t Below(uint64_t limit) { return random_() % limit; }

  std::mt19937_64 random_;
};

}  // namespace

void Damage(MutableBytes bytes, uint32_t seed) {
  Damager damager(seed);
  damager.ChangeWord(damager.ChooseRange(bytes));
}

}  // namespace coppice::toylink
