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

cd ../objects
both=(-gencode 'arch=compute_80,code=[sm_80,compute_80]' -gencode 'arch=compute_90a,code=sm_90a')
nvcc -w -dc "${both[@]}" zstd.cu
nvcc -dc "${both[@]}" --compress-mode speed lz4.cu
nvcc -dc "${both[@]}" --compress-mode none plain.cu
for arch in sm_80 sm_89 sm_90a; do
  nvlink -arch=$arch zstd.o lz4.o plain.o -o nvlink.$arch.cubin --register-link-binaries=nvlink.reg
done
as /dev/null -o host.o
nvlink -arch=sm_90a host.o -o nvlink.empty.cubin
rm host.o

# A source comes from standard input, so that no path of this machine is recorded.
cd ../debug
for name in a b; do
  (cd / && nvcc -w -rdc=true -cubin -arch=sm_90 -G -x cu - -o "$OLDPWD/$name.G.cubin") <$name.cu
  (cd / && nvcc -w -rdc=true -cubin -arch=sm_80 -lineinfo -x cu - -o "$OLDPWD/$name.lineinfo.cubin") <$name.cu
done
nvlink -arch=sm_90 -g {a,b}.G.cubin -o nvlink.G.cubin
nvlink -arch=sm_80 {a,b}.lineinfo.cubin -o nvlink.lineinfo.cubin

cd ../refused
nvcc -rdc=true -cubin -arch=sm_80 launch.cu -o launch.cubin
nvcc -rdc=true -cubin -arch=sm_80 texture.ptx -o texture.cubin
nvcc -rdc=true -cubin -arch=sm_100 tiny.cu -o sm_100.cubin
nvcc -rdc=true -fatbin -arch=sm_80 tiny.cu -o tiny.fatbin
nvcc -rdc=true -ltoir -dlto -arch=sm_80 tiny.cu -o tiny.ltoir
