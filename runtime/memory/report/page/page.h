// The files of this folder, as strings. The build generates their definitions.

#ifndef COPPICE_RUNTIME_MEMORY_REPORT_PAGE_PAGE_H_
#define COPPICE_RUNTIME_MEMORY_REPORT_PAGE_PAGE_H_

namespace coppice::internal {

extern const char kPageHtml[];
extern const char kPageStyle[];
extern const char kPageScript[];

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_REPORT_PAGE_PAGE_H_
