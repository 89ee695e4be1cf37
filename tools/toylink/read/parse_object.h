// Turns an object's symbol table and groups into the records that resolution works on.

#ifndef COPPICE_TOOLS_TOYLINK_READ_PARSE_OBJECT_H_
#define COPPICE_TOOLS_TOYLINK_READ_PARSE_OBJECT_H_

#include <string_view>

#include "tools/toylink/model/link.h"
#include "tools/toylink/read/inputs.h"

namespace coppice::toylink {

// Sets candidate.object and what follows it, unless that is done. Different candidates may be
// parsed at the same time.
void ParseObject(Link& link, Candidate& candidate);

// "name@@VERSION" is the default version of a symbol, and in a static link the symbol itself.
std::string_view WithoutDefaultVersion(std::string_view name);

// For "name@@VERSION", the symbol "name@VERSION". Null for any other name.
Symbol* InternVersioned(Link& link, std::string_view name);

// The flags word of a group section, and then the indices of its members.
PackedArray<uint32_t> GroupWords(const ObjectFile& file, uint32_t section);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_READ_PARSE_OBJECT_H_
