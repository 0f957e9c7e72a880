#include "loops.h"

extern const Loops loops_baseline_32, loops_baseline_64;
#ifdef WIDER_VECTORS
extern const Loops loops_avx2_32, loops_avx2_64, loops_avx512_32, loops_avx512_64;
#endif

int widest_instruction_set(void) {
#ifdef WIDER_VECTORS
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return 1 + (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                    __builtin_cpu_supports("avx512vl"));
#endif
    return 0;
}

const Loops *loops_for(int instruction_set, int wide) {
#ifdef WIDER_VECTORS
    if (instruction_set == 2) return wide ? &loops_avx512_64 : &loops_avx512_32;
    if (instruction_set == 1) return wide ? &loops_avx2_64 : &loops_avx2_32;
#endif
    return wide ? &loops_baseline_64 : &loops_baseline_32;
}
