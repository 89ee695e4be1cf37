#include "tools/toylink/model/symbol.h"

#include <new>

namespace coppice::toylink {

Symbol* Symbol::Create(Arena* arena, std::string_view name) {
  auto* symbol = new (arena->Allocate(sizeof(Symbol) + name.size(), alignof(Symbol))) Symbol;
  symbol->name_size = name.size();
  name.copy(reinterpret_cast<char*>(symbol + 1), name.size());
  return symbol;
}

}  // namespace coppice::toylink
