#include "loops.h"

extern const Loops loops_baseline_32, loops_baseline_64;
#ifdef WIDER_VECTORS
extern const Loops loops_avx2_32, loops_avx2_64, loops_avx512_32, loops_avx512_64;
#endif

/* No C standard can ask what the processor has. */
#ifndef WIDER_VECTORS
int widest_instruction_set(void) { return 0; }
#elif defined(_WIN32)
#include <intrin.h>

static int has_all(unsigned long long bits, unsigned wanted) { return (bits & wanted) == wanted; }

int widest_instruction_set(void) {
    const unsigned fma_osxsave_avx = 1u << 12 | 1u << 27 | 1u << 28, avx2 = 1u << 5;
    const unsigned avx512_f_dq_cd_bw_vl = 1u << 16 | 1u << 17 | 1u << 28 | 1u << 30 | 1u << 31;
    int leaf[4];
    __cpuidex(leaf, 1, 0);
    if (!has_all((unsigned)leaf[2], fma_osxsave_avx)) return 0;
    const unsigned long long saved = _xgetbv(0); /* the registers that the system preserves */
    __cpuidex(leaf, 7, 0);
    if (!has_all((unsigned)leaf[1], avx2) || !has_all(saved, 0x06)) return 0;
    return 1 + (has_all((unsigned)leaf[1], avx512_f_dq_cd_bw_vl) && has_all(saved, 0xE6));
}
#else
int widest_instruction_set(void) {
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
    return 1 + (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                __builtin_cpu_supports("avx512vl"));
}
#endif

const Loops *loops_for(int instruction_set, int wide) {
#ifdef WIDER_VECTORS
    if (instruction_set == 2) return wide ? &loops_avx512_64 : &loops_avx512_32;
    if (instruction_set == 1) return wide ? &loops_avx2_64 : &loops_avx2_32;
#endif
    return wide ? &loops_baseline_64 : &loops_baseline_32;
}
