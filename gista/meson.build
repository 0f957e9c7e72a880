openmp = dependency('openmp', language: 'c', required: get_option('openmp'))

# The vector loops are built once for each instruction set and float width;
# _simd/dispatch.c picks among them at import.
instruction_sets = {'baseline': []}
dispatch_args = []
avx2 = ['-mavx2', '-mfma']
avx512 = avx2 + ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mprefer-vector-width=512']
if (
  host_machine.cpu_family() == 'x86_64'
  and cc.has_multi_arguments(avx512)
  and cc.links('int main(void) { return __builtin_cpu_supports("avx512vl"); }', name: 'cpuid')
)
  instruction_sets += {'avx2': avx2, 'avx512': avx512}
  dispatch_args += '-DWIDER_VECTORS'
endif

# Neither flag changes a result: they let the compiler turn comparisons into vector selects.
loop_args = cc.get_supported_arguments('-fopenmp-simd', '-fno-trapping-math')
loops = []
foreach name, flags : instruction_sets
  foreach bits : ['32', '64']
    loops += static_library(
      f'loops_@name@_@bits@',
      '_simd/loops.c',
      c_args: flags + loop_args + [f'-DBITS=@bits@', f'-DTABLE=loops_@name@_@bits@'],
      gnu_symbol_visibility: 'hidden',
    )
  endforeach
endforeach

checks = get_option('bounds_checks') ? 'True' : 'False'
foreach kernel : kernels
  is_core = kernel == '_core'
  py.extension_module(
    kernel,
    [kernel + '.pyx'] + (is_core ? ['_simd/dispatch.c'] : []),
    c_args: dispatch_args,
    cython_args: [
      '-I', meson.project_source_root(),
      '-X', f'boundscheck=@checks@,initializedcheck=@checks@,wraparound=False,cdivision=True',
    ],
    dependencies: openmp,
    include_directories: '_simd',
    link_with: is_core ? loops : [],
    install: true,
    subdir: 'gista',
  )
endforeach
