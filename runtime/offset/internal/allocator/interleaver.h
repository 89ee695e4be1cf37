// Runs real code one memory access at a time, for the model checker. One thread only.
//
// A stopped call is just the values that its accesses have returned. To move it one step, run it
// again from the start on those values, and let the next access really happen. It then runs on
// alone against scratch memory, which shows that it would finish if all the others were killed.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_INTERLEAVER_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_INTERLEAVER_H_

#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <vector>

namespace coppice::offset_internal {

class Interleaver {
 public:
  using Words = std::vector<uint64_t>;

  // Advances `call`, which works on `scratch`, by one access to `memory`, and extends `history`.
  // Returns whether that access was its last. Throws if the call would never end.
  template <class Call>
  static bool Step(Words& memory, Words& scratch, Words& history, Call call) {
    scratch = memory;
    Interleaver step(memory, scratch, history);
    call();
    return step.accesses_ == history.size();
  }

  // Replaces `word` with `change(word)` and returns what it was. Outside `Step` that is all.
  template <class Change>
  static uint64_t Access(uint64_t& word, Change change) {
    if (active_ != nullptr && active_->accesses_ < active_->replayed_) {
      return active_->history_[active_->accesses_++];
    }
    const uint64_t old = word;
    word = change(old);
    if (active_ != nullptr) active_->Record(word, old);
    return old;
  }

 private:
  static constexpr size_t kMaxAccesses = 10000;

  Interleaver(Words& memory, Words& scratch, Words& history)
      : memory_(memory), scratch_(scratch), history_(history), replayed_(history.size()) {
    active_ = this;
  }
  ~Interleaver() { active_ = nullptr; }

  void Record(const uint64_t& word, uint64_t old) {
    if (accesses_++ == replayed_) {
      history_.push_back(old);
      memory_.at(&word - scratch_.data()) = word;
    }
    if (accesses_ > kMaxAccesses) throw std::runtime_error("a call waits for another process");
  }

  static inline Interleaver* active_ = nullptr;

  Words& memory_;
  Words& scratch_;
  Words& history_;
  size_t replayed_;
  size_t accesses_ = 0;
};

// A Machine (see words.h) whose accesses the Interleaver orders.
template <class Shape>
struct InterleavedMachine : Shape {
  static uint64_t Load(uint64_t& word) {
    return Interleaver::Access(word, [](uint64_t old) { return old; });
  }
  static void Store(uint64_t& word, uint64_t value) {
    Interleaver::Access(word, [&](uint64_t) { return value; });
  }
  static bool Replace(uint64_t& word, uint64_t expected, uint64_t value) {
    const auto change = [&](uint64_t old) { return old == expected ? value : old; };
    return Interleaver::Access(word, change) == expected;
  }
  static void Add(uint64_t& word, uint64_t value) {
    Interleaver::Access(word, [&](uint64_t old) { return old + value; });
  }
  static void Or(uint64_t& word, uint64_t value) {
    Interleaver::Access(word, [&](uint64_t old) { return old | value; });
  }
  static void BackOff(uint32_t /*races_lost*/) {}
};

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_INTERLEAVER_H_
