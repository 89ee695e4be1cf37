cmake_minimum_required(VERSION 3.18)
set(CMAKE_CUDA_ARCHITECTURES 80 90)
project(launches LANGUAGES CUDA)
set(CMAKE_CUDA_SEPARABLE_COMPILATION ON)

add_library(steps STATIC steps.cu)
add_executable(launches main.cu)
target_link_libraries(launches PRIVATE steps)
