#!/bin/bash
# Remakes the binary files in this folder. Needs nvcc and nvlink of CUDA 13.
set -euo pipefail
cd "$(dirname "$0")/sample"
for arch in sm_75 sm_80 sm_90; do
  for name in kernels library; do
    nvcc -rdc=true -cubin -arch=$arch $name.cu -o $name.$arch.cubin
  done
  nvlink -arch=$arch {kernels,library}.$arch.cubin -o nvlink.$arch.cubin
done

cd ../refused
nvcc -rdc=true -cubin -arch=sm_80 launch.cu -o launch.cubin
nvcc -rdc=true -cubin -arch=sm_80 texture.ptx -o texture.cubin
(cd / && nvcc -rdc=true -cubin -arch=sm_80 -G -x cu - -o "$OLDPWD/debug.cubin") <tiny.cu # No paths.
nvcc -rdc=true -cubin -arch=sm_90a tiny.cu -o sm_90a.cubin
nvcc -rdc=true -cubin -arch=sm_100 tiny.cu -o sm_100.cubin
nvcc -rdc=true -fatbin -arch=sm_80 tiny.cu -o tiny.fatbin
nvcc -rdc=true -ltoir -dlto -arch=sm_80 tiny.cu -o tiny.ltoir
