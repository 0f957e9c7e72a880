# The loops are built once for each instruction set and float width; dispatch.c picks at import.
tuned = get_option('simd').require(
  cc.compiles('typedef float v __attribute__((vector_size(16)));', name: 'vector types'),
  error_message: 'the tuned loops need GCC or Clang',
).allowed()
form_args = tuned ? ['-DTUNED'] : []

if cc.get_id() == 'msvc'
  avx2 = ['/arch:AVX2']
  avx512 = ['/arch:AVX512']
  loop_args = []
else
  avx2 = ['-mavx2', '-mfma']
  if host_machine.system() in ['windows', 'cygwin'] and cc.get_id() == 'gcc'
    # GCC's bug 54412: it spills AVX registers with aligned moves to a stack that it has not
    # aligned. An assembler too old to rewrite them fails the test below, and gets no AVX.
    avx2 += '-Wa,-muse-unaligned-vector-move'
  endif
  avx512 = avx2 + ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mprefer-vector-width=512']
  # These let the compiler fuse products, and vectorise comparisons and square roots.
  loop_args = cc.get_supported_arguments(
    ['-ffp-contract=fast', '-fno-trapping-math', '-fno-math-errno'],
    tuned ? ['-fopenmp-simd'] : [],
  )
  if not tuned and cc.get_id() == 'gcc'
    # Or it unrolls the loops over 16 lanes first, and vectorises the loops around them instead.
    loop_args += '--param=max-completely-peel-times=8'
  endif
endif

instruction_sets = {'baseline': []}
dispatch_args = []
if host_machine.cpu_family() == 'x86_64' and cc.has_multi_arguments(avx512)
  if host_machine.system() == 'windows'
    dispatch_args = ['-DWIDER_VECTORS'] + cc.get_supported_arguments('-mxsave')
  elif cc.links('int main(void) { return __builtin_cpu_supports("avx512vl"); }', name: 'cpuid')
    dispatch_args = ['-DWIDER_VECTORS']
  endif
endif
if dispatch_args.length() > 0
  instruction_sets += {'avx2': avx2, 'avx512': avx512}
endif

tables = []
foreach name, flags : instruction_sets
  foreach bits : ['32', '64']
    tables += static_library(
      f'loops_@name@_@bits@',
      'loops.c',
      c_args: form_args + flags + loop_args + [f'-DBITS=@bits@', f'-DTABLE=loops_@name@_@bits@'],
      gnu_symbol_visibility: 'hidden',
    )
  endforeach
endforeach

loops = static_library(
  'loops',
  ['dispatch.c', 'team.c'],
  c_args: dispatch_args,
  dependencies: openmp,
  link_with: tables,
  gnu_symbol_visibility: 'hidden',
)
