# Coppice for add_subdirectory and FetchContent: coppice::coppice, coppice::report and
# coppice::malloc, as in the installed package. Bazel is the project's own build. This one has no
# tests, and finds its sources by their names.

cmake_minimum_required(VERSION 3.16)

file(STRINGS runtime/version.h version REGEX "define COPPICE_VERSION ")
string(REGEX MATCH "[0-9.]+" version "${version}")
project(coppice VERSION ${version} LANGUAGES CXX)

if(NOT TARGET absl::base)
  find_package(absl CONFIG REQUIRED)
endif()
if(NOT DEFINED CMAKE_POSITION_INDEPENDENT_CODE)
  set(CMAKE_POSITION_INDEPENDENT_CODE ON)  # So that it can go into a shared library.
endif()

# Adds the library `name`, and takes its sources from the list `sources`: those that match `pattern`.
function(coppice_library name alias pattern)
  set(own ${sources})
  list(FILTER own INCLUDE REGEX "${pattern}")
  list(REMOVE_ITEM sources ${own})
  set(sources ${sources} PARENT_SCOPE)
  add_library(${name} STATIC EXCLUDE_FROM_ALL ${own})
  add_library(coppice::${alias} ALIAS ${name})
  target_include_directories(${name} SYSTEM PUBLIC "${PROJECT_SOURCE_DIR}")
  target_compile_features(${name} INTERFACE cxx_std_17 PRIVATE cxx_std_20)
  # An allocator is no use slow, so it is optimized when the project names no build type.
  target_compile_options(${name} PRIVATE -fexceptions $<$<CONFIG:>:-O2>)
  target_link_libraries(${name} PUBLIC ${ARGN})
endfunction()

file(GLOB_RECURSE sources RELATIVE "${PROJECT_SOURCE_DIR}" CONFIGURE_DEPENDS runtime/*.cc)
list(FILTER sources EXCLUDE REGEX "/tests/|/testing/|/example/|_test\\.cc|benchmark|sample_page|_preloaded")

file(STRINGS third_party/absl/targets.bzl abseil REGEX "^ +\"")
list(TRANSFORM abseil REPLACE "^ +\"([a-z_]+)\".*" "absl::\\1")

coppice_library(coppice_malloc malloc "/malloc/" coppice ${CMAKE_DL_LIBS})
coppice_library(coppice_report report "/(html|json|trace)_[a-z]+\\.cc" coppice)
coppice_library(coppice coppice "." -pthread ${abseil})

target_compile_options(coppice_malloc PRIVATE -fno-builtin -fsized-deallocation)
target_link_options(coppice_malloc INTERFACE
  "LINKER:--whole-archive,$<TARGET_FILE:coppice_malloc>,--no-whole-archive")

# The HTML report's page, as strings. Its BUILD file has the order of the scripts.
set(folder "${PROJECT_SOURCE_DIR}/runtime/memory/report/page")
file(STRINGS "${folder}/BUILD.bazel" Script REGEX "^    \".*\\.js\",$")
list(TRANSFORM Script REPLACE ".*\"(.*)\".*" "\\1")
set(Html page.html)
set(Style page.css)
set(page "#include \"runtime/memory/report/page/page.h\"\n")
foreach(part Html Style Script)
  string(APPEND page "const char coppice::internal::kPage${part}[] = R\"page(")
  foreach(file ${${part}})
    file(READ "${folder}/${file}" text)
    string(APPEND page "${text}")
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${folder}/${file}")
  endforeach()
  string(APPEND page ")page\";\n")
endforeach()
file(WRITE "${PROJECT_BINARY_DIR}/page.cc" "${page}")
target_sources(coppice_report PRIVATE "${PROJECT_BINARY_DIR}/page.cc")
