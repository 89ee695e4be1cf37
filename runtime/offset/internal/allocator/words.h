// The 64-bit words that processes share: how they are encoded, read and changed.
//
// The allocator is written once, as templates over a `Machine`: the constants of a shape from
// shapes.h, and the operations of `AtomicAccess`. That gives each format version a shared and a
// single-thread variant, and lets the model checker control the order of every access.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_WORDS_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_WORDS_H_

#include <atomic>
#include <cstdint>

#include "runtime/internal/round.h"

namespace coppice::offset_internal {

// A sealed word holds a 48-bit value times an odd constant. Damage to any one byte, and all but
// 1 in 65,536 of other changes, unseal to more than 48 bits. Sealed values add as plain ones do.
inline constexpr uint64_t kMaxSealed = (uint64_t{1} << 48) - 1;
constexpr uint64_t Seal(uint64_t value) { return value * 0x9E3779B97F4A7C15; }
constexpr uint64_t Unseal(uint64_t word) { return word * 0xF1DE83E19937733D; }
static_assert(Unseal(Seal(1)) == 1);

// The header's fields are sealed plus one, so that a zeroed cursor is damage, not an empty arena.
constexpr uint64_t SealField(uint64_t value) { return Seal(value + 1); }
constexpr uint64_t UnsealField(uint64_t word) { return Unseal(word) - 1; }

using internal::DivideUp;
using internal::RoundUp;

// Sequentially consistent, since the protocols rest on "write one word, then read another".
struct AtomicAccess {
  static_assert(std::atomic_ref<uint64_t>::is_always_lock_free);

  static uint64_t Load(uint64_t& word) { return std::atomic_ref(word).load(); }
  // Only a release: follow it with one of the operations below before relying on its order.
  static void Store(uint64_t& word, uint64_t value) {
    std::atomic_ref(word).store(value, std::memory_order_release);
  }
  static bool Replace(uint64_t& word, uint64_t expected, uint64_t value) {
    return std::atomic_ref(word).compare_exchange_strong(expected, value);
  }
  static void Add(uint64_t& word, uint64_t value) { std::atomic_ref(word).fetch_add(value); }
  static void Or(uint64_t& word, uint64_t value) { std::atomic_ref(word).fetch_or(value); }

  // Spins for longer with each lost race, so that the winner gets a run on warm cache lines.
  static void BackOff(uint32_t races_lost) {
    const int spins = 32 << (races_lost < 4 ? races_lost : 4);
    for (int i = 0; i < spins; ++i) {
#if defined(__x86_64__)
      __builtin_ia32_pause();
#elif defined(__aarch64__)
      asm volatile("isb");
#else
      asm volatile("");
#endif
    }
  }
};

// For one thread. Stores still happen in program order, so a kill leaves a file sound.
struct PlainAccess {
  static uint64_t Load(uint64_t& word) { return word; }
  static void Store(uint64_t& word, uint64_t value) {
    static_cast<volatile uint64_t&>(word) = value;
  }
  static bool Replace(uint64_t& word, uint64_t expected, uint64_t value) {
    if (word != expected) return false;
    Store(word, value);
    return true;
  }
  static void Add(uint64_t& word, uint64_t value) { Store(word, word + value); }
  static void Or(uint64_t& word, uint64_t value) { Store(word, word | value); }
  static void BackOff(uint32_t /*races_lost*/) {}
};

template <class Shape, class Access>
struct MachineOf : Shape, Access {};

inline uint64_t LoadField(uint64_t& word) { return UnsealField(AtomicAccess::Load(word)); }

// Writes only those that are not zero yet, so that pages that were never touched stay so.
template <class Access>
void ZeroWords(uint64_t* words, uint64_t count) {
  for (uint64_t i = 0; i < count; ++i) {
    if (Access::Load(words[i]) != 0) Access::Store(words[i], 0);
  }
}

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_WORDS_H_
