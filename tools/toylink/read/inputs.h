// What read hands to symbol resolution. It lives in a scratch arena that ends in the merge phase,
// and holds all that resolution needs, so that the one serial pass never waits for a file's pages.

#ifndef COPPICE_TOOLS_TOYLINK_READ_INPUTS_H_
#define COPPICE_TOOLS_TOYLINK_READ_INPUTS_H_

#include <atomic>
#include <cstdint>
#include <optional>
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

// Sections of which a link keeps the first copy with each signature.
struct ComdatGroup {
  Symbol* signature;
  uint32_t section;        // The SHT_GROUP section that lists them,
  bool link_once = false;  // or, in the older form, the one .gnu.linkonce section itself.
  bool kept = false;
};

// A definition of name@@VERSION defines `name`, and answers references to name@VERSION too.
struct DefaultVersion {
  Symbol* versioned;
  Symbol* plain;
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
  std::span<DefaultVersion> versions;
  uint16_t machine = 0;

  std::atomic<bool> anticipated = false;  // The reader has guessed that it is needed.
  bool loaded = false;
};

// A library's word that one of its members defines a symbol.
struct Offer {
  Symbol* symbol;
  Candidate* member;
  uint32_t next = 0;  // The next offer of the same symbol, plus one; or 0.
};

// An archive, or the objects between --start-lib and --end-lib. All searches of an archive share
// one. Each mention under --whole-archive has its own, since GNU ld loads the members again.
struct Library {
  Library() = default;
  explicit Library(InputFile& file) : archive(file) {}

  // Not thread-safe.
  Candidate* MemberAt(uint64_t offset);

  std::optional<Archive> archive;
  ArenaFlatHashMap<uint64_t, Candidate*> members;  // Of `archive`, by offset.
  ArenaVector<Candidate*> objects;                 // If there is no `archive`.
  std::atomic<uint64_t> parsed_size = 0;
  bool searched = false;     // Otherwise it is linked whole.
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
  ArenaVector<Symbol*> roots;  // Those that the command line and scripts ask for.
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
