#include "tools/toylink/testing/damage.h"

#include <random>
#include <vector>

#include "tools/toylink/model/elf.h"

namespace coppice::toylink {
namespace {

class Damager {
 public:
  explicit Damager(uint32_t seed) : random_(seed) {}

  // Falls back on a wider range wherever the file is already too damaged to follow.
  MutableBytes ChooseRange(MutableBytes all) {
    std::vector<size_t> starts;
    for (size_t i = 0; (i = AsText(all).find(elf::ElfMagic, i)) != std::string_view::npos; ++i)
      starts.push_back(i);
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
  uint64_t Below(uint64_t limit) { return random_() % limit; }

  std::mt19937_64 random_;
};

}  // namespace

void Damage(MutableBytes bytes, uint32_t seed) {
  Damager damager(seed);
  damager.ChangeWord(damager.ChooseRange(bytes));
}

}  // namespace coppice::toylink
