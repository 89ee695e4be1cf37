// The numbers that cubins use beyond standard ELF, as seen in the files of CUDA 13.

#ifndef COPPICE_TOOLS_TOYLINK_CUDA_FORMAT_H_
#define COPPICE_TOOLS_TOYLINK_CUDA_FORMAT_H_

#include <cstdint>

namespace coppice::toylink::cuda {

inline constexpr uint8_t kOsAbi = 0x41;
inline constexpr uint8_t kAbiVersion = 8;

// Section types.
inline constexpr uint32_t kInfoType = 0x70000000;
inline constexpr uint32_t kCallGraphType = 0x70000001;
inline constexpr uint32_t kPrototypesType = 0x70000002;
inline constexpr uint32_t kZerosType = 0x70000007;
inline constexpr uint32_t kDataType = 0x70000008;
inline constexpr uint32_t kSharedType = 0x7000000a;
inline constexpr uint32_t kRelocationActionsType = 0x7000000b;
inline constexpr uint32_t kFirstBankType = 0x70000064;  // Plus the number of the constant bank.
inline constexpr uint32_t kCompatType = 0x70000086;

// Section flags.
inline constexpr uint64_t kToolkitNoteFlag = 0x1000000;
inline constexpr uint64_t kToolNotesFlag = 0x2000000;

inline constexpr uint32_t kParameterBank = 0;
inline constexpr uint32_t kLiteralBank = 2;
inline constexpr uint32_t kConstantBank = 3;

// The low bits of a code section's sh_info. The others count registers before sm_90.
inline constexpr uint32_t kCodeSymbolMask = 0xffffff;

// The symbol type of variables in an input.
inline constexpr uint8_t kVariableType = 13;

// Bits of st_other.
inline constexpr uint8_t kInternalBit = 0x01;
inline constexpr uint8_t kManagedBit = 0x04;
inline constexpr uint8_t kKernelBit = 0x10;
inline constexpr uint8_t kGlobalBit = 0x20;
inline constexpr uint8_t kSharedBit = 0x40;
inline constexpr uint8_t kConstantBit = 0x80;

inline constexpr uint64_t kMaxBankSize = 64 << 10;
inline constexpr uint64_t kMaxSharedSize = 48 << 10;
inline constexpr uint64_t kMaxCubinAlignment = 64 << 10;

}  // namespace coppice::toylink::cuda

#endif  // COPPICE_TOOLS_TOYLINK_CUDA_FORMAT_H_
