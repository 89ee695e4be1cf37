// The grammar is that of the Itanium C++ ABI. Only the function's own name is read; types and
// template arguments are passed over by finding the `E` that ends them.

#include "runtime/memory/internal/stacks/demangle.h"

#include <algorithm>
#include <cstddef>

namespace coppice::internal {
namespace {

constexpr int kDeepestNesting = 64;

// Each entry is a space, a code of two letters, and what it stands for.
constexpr std::string_view kOperators =
    " nwnew nanew[] dldelete dadelete[] ps+ ng- ad& de* co~ pl+ mi- ml* dv/ rm% an& or| eo^ aS="
    " pL+= mI-= mL*= dV/= rM%= aN&= oR|= eO^= ls<< rs>> lS<<= rS>>= eq== ne!= lt< gt> le<= ge>="
    " ss<=> nt! aa&& oo|| pp++ mm-- cm, pm->* pt-> cl() ix[] awco_await ";
constexpr std::string_view kStandardNames =
    " Saallocator Sbbasic_string Ssstring Siistream Soostream Sdiostream ";

bool IsDigit(char c) { return c >= '0' && c <= '9'; }
bool IsLower(char c) { return c >= 'a' && c <= 'z'; }

// Every function that returns a bool returns false for a symbol that it cannot read.
class Demangler {
 public:
  Demangler(std::string_view symbol, std::span<char> name) : rest_(symbol), name_(name) {}

  void Run() {
    const std::string_view symbol = rest_;
    if (!Take("_Z") || !Function(0)) {
      length_ = 0;
      // What follows a dot marks a compiler's copy of the function, and an @ its version.
      Add(symbol.substr(0, symbol.find_first_of(".@", 1)));
    }
    name_[length_] = '\0';
  }

 private:
  char Peek(size_t ahead = 0) const { return ahead < rest_.size() ? rest_[ahead] : '\0'; }
  bool NextIsOneOf(std::string_view set) const { return set.find(Peek()) != set.npos; }
  std::string_view Skip(size_t count) {
    const std::string_view skipped = rest_.substr(0, count);
    rest_.remove_prefix(skipped.size());
    return skipped;
  }
  bool Take(std::string_view text) { return rest_.starts_with(text) && !Skip(text.size()).empty(); }
  void SkipThrough(char last) { Skip(std::min(rest_.find(last), rest_.size()) + 1); }
  std::string_view Identifier() {
    size_t length = 0;
    while (IsDigit(Peek())) length = std::min(10 * length + (Skip(1)[0] - '0'), rest_.size());
    return Skip(length);
  }
  // Takes a code that is in the table, and returns its meaning; otherwise empty.
  std::string_view TakeCode(std::string_view table) {
    const char key[] = {' ', Peek(), Peek(1)};
    const size_t at = table.find({key, sizeof key});
    if (at == table.npos) return {};
    Skip(2);
    table.remove_prefix(at + sizeof key);
    return table.substr(0, table.find(' '));
  }
  void Add(std::string_view text) {
    length_ += text.copy(&name_[length_], name_.size() - 1 - length_);
  }

  bool Function(int depth) {
    if (Take("Th")) SkipThrough('_');  // Thunks are named as the functions that they lead to.
    if (Take("Tv")) {
      SkipThrough('_');
      SkipThrough('_');
    }
    if (!Name(depth)) return false;
    if (Peek() != 'E') Add("()");
    return true;
  }

  bool Name(int depth) {
    if (depth > kDeepestNesting) return false;
    if (Take("Z")) {  // Something inside a function.
      if (!Function(depth + 1) || !SkipGroup('Z', depth)) return false;
      if (Peek() == 'd' && !IsLower(Peek(1))) SkipThrough('_');  // In a default argument.
      Add("::");
      return Name(depth + 1);
    }
    const bool nested = Take("N");
    while (nested && NextIsOneOf("rVKRO")) Skip(1);
    if (Take("St")) Add("std::");
    for (;;) {
      if (!Component(depth)) return false;
      while (Take("B")) Identifier();  // An ABI tag.
      if (Take("I")) {
        Add("<>");
        if (!SkipGroup('I', depth)) return false;
      }
      Take("M");
      if (!nested || Take("E")) return true;
      Add("::");
    }
  }

  bool Component(int depth) {
    Take("L");  // Internal linkage.
    if (IsDigit(Peek())) {
      class_name_ = Identifier();
      Add(class_name_.starts_with("_GLOBAL__N") ? "(anonymous namespace)" : class_name_);
    } else if (NextIsOneOf("CD") && IsDigit(Peek(1))) {
      if (Skip(2)[0] == 'D') Add("~");
      Add(class_name_);
    } else if (Take("Ul")) {
      if (!SkipGroup('U', depth)) return false;
      SkipThrough('_');
      Add(class_name_ = "{lambda}");
    } else if (Take("Ut")) {
      SkipThrough('_');
      Add(class_name_ = "{unnamed type}");
    } else if (const std::string_view standard = TakeCode(kStandardNames); !standard.empty()) {
      Add("std::");
      Add(class_name_ = standard);
    } else if (const std::string_view sign = TakeCode(kOperators); !sign.empty()) {
      Add(IsLower(sign[0]) ? "operator " : "operator");
      Add(sign);
    } else if (NextIsOneOf("S")) {  // A name that was among the skipped ones.
      SkipThrough('_');
      Add("?");
    } else {
      return ConversionOrInheritedConstructor(depth);
    }
    return true;
  }

  // Each is followed by a type, and then by the `E` that the caller expects.
  bool ConversionOrInheritedConstructor(int depth) {
    const bool converts = Take("cv");
    if (!converts && !Take("CI1") && !Take("CI2")) return false;
    Add(converts ? "operator cast" : class_name_);
    while (Peek() != 'E') {
      if (!SkipToken('I', depth)) return false;
    }
    return true;
  }

  // Passes the `E` that closes what `opener` began.
  bool SkipGroup(char opener, int depth) {
    while (!Take("E")) {
      if (depth > kDeepestNesting || !SkipToken(opener, depth + 1)) return false;
    }
    return true;
  }

  bool SkipToken(char opener, int depth) {
    if (rest_.empty()) return false;
    if (IsDigit(Peek())) return !Identifier().empty();
    const char first = Skip(1)[0];
    switch (first) {
      case 'F':
      case 'I':
      case 'J':
      case 'N':
      case 'X':
      case 'Z':
        return SkipGroup(first, depth);
      case 'L':  // In a name it means internal linkage.
        return ((opener == 'N' || opener == 'Z') && IsDigit(Peek())) || SkipLiteral(depth);
      case 'U':
        if (Take("l") && !SkipGroup('U', depth)) return false;
        Take("t");
        [[fallthrough]];
      case 'A':
      case 'S':
      case 'T':  // A letter, or a number up to an underscore.
        SkipThrough(IsLower(Peek()) ? Peek() : '_');
        return true;
      case 'D':
        if (NextIsOneOf("tTO")) return SkipGroup(Skip(1)[0], depth);
        SkipThrough(Peek() == 'v' ? '_' : Peek());
        return true;
      case 'C':
      case '_':  // The number of a constructor, or of a local name.
        if (IsDigit(Peek())) Skip(1);
        return true;
      default:
        return true;
    }
  }

  bool SkipLiteral(int depth) {
    if (Take("_Z")) return SkipGroup('Z', depth);
    Take("St");
    if ((IsDigit(Peek()) || NextIsOneOf("NS")) && !SkipToken('L', depth)) return false;
    SkipThrough('E');
    return true;
  }

  std::string_view rest_;
  std::string_view class_name_;
  std::span<char> name_;
  size_t length_ = 0;
};

}  // namespace

void Demangle(std::string_view symbol, std::span<char> name) { Demangler(symbol, name).Run(); }

}  // namespace coppice::internal
