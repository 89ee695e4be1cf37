// What read hands to symbol resolution. It lives in a scratch arena that ends in the merge phase,
// and holds all that resolution needs, so that the one serial pass never waits for a file's pages.

#ifndef COPPICE_TOOLS_TOYLINK_READ_INPUTS_H_
#define COPPICE_TOOLS_TOYLINK_READ_INPUTS_H_

#include <atomic>
#include <cstdint>
#include <span>

#include "runtime/memory/adapters/absl_containers.h"
#include "runtime/memory/adapters/stl_allocator.h"
#include "tools/toylink/model/object_file.h"
#include "tools/toylink/model/symbol.h"
#include "tools/toylink/read/archive.h"

namespace coppice::toylink {

// What a file says about one of its global symbols.
struct Claim {
  uint32_t group = 0;  // Which of Candidate::groups holds the definition, plus one; or 0.
  Definition definition = Definition::kNone;
  uint8_t visibility = 0;
  bool requires_definition = false;  // Undefined, and not weak.
};

struct ComdatGroup {
  Symbol* signature;
  uint32_t section;
  bool kept = false;
};

struct Library;

// An object that is named as an input, or an archive member that may turn out to be needed.
struct Candidate {
  InputFile* file = nullptr;  // For an object. For a member, the next two.
  Library* library = nullptr;
  uint64_t offset = 0;

  // Once parsed.
  ObjectFile* object = nullptr;
  std::span<Claim> claims;  // Parallel to object->globals.
  std::span<ComdatGroup> groups;
  uint16_t machine = 0;

  std::atomic<bool> anticipated = false;
  bool loaded = false;
};

// One entry of an archive's index.
struct Offer {
  Symbol* symbol;
  Candidate* member;
  uint32_t next = 0;  // The next offer of the same symbol, plus one; or 0.
};

// One archive, however often it is named.
struct Library {
  explicit Library(InputFile& file) : archive(file) {}

  // Not thread-safe.
  Candidate* MemberAt(uint64_t offset);

  Archive archive;
  ArenaFlatHashMap<uint64_t, Candidate*> members;
  std::atomic<uint64_t> parsed_size = 0;
  bool searched = false;     // Named at least once without --whole-archive.
  uint32_t first_offer = 0;  // Its range of Inputs::offers.
  uint32_t end_offer = 0;
};

// The command line, with libraries found and scripts and whole archives expanded.
struct Step {
  enum class Kind : uint8_t { kLoad, kSearch, kGroupStart, kGroupEnd };

  Kind kind;
  Candidate* object = nullptr;  // To load.
  Library* library = nullptr;   // To search.
};

struct Inputs {
  // A section or a symbol of a file.
  struct Item {
    ObjectFile* file;
    uint32_t index;
  };

  Arena* arena = CurrentArena();
  ArenaVector<Step> steps;
  ArenaVector<Library*> libraries;
  ArenaVector<Offer> offers;
  ArenaVector<Symbol*> roots;  // Those that the command line asks for.
  ArenaFlatHashMap<const Symbol*, Symbol*> wraps;

  // Filled by resolution.
  ArenaVector<Candidate*> loaded;  // Parallel to Link::files.
  ArenaVector<Item> kept_groups;
  ArenaVector<Item> commons;  // Every mention of a common symbol.
};

inline Candidate* Library::MemberAt(uint64_t offset) {
  Candidate*& member = members[offset];
  if (member == nullptr) {
    member = CurrentArena()->New<Candidate>();
    member->library = this;
    member->offset = offset;
  }
  return member;
}

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_READ_INPUTS_H_
