// The keywords of -z.

#ifndef COPPICE_TOOLS_TOYLINK_INIT_KEYWORDS_H_
#define COPPICE_TOOLS_TOYLINK_INIT_KEYWORDS_H_

#include <string_view>

#include "tools/toylink/model/options.h"

namespace coppice::toylink {

// Applies KEYWORD or KEYWORD=VALUE. One that is not known draws a warning, as in GNU ld.
void ApplyKeyword(std::string_view text, Options& options);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_INIT_KEYWORDS_H_
