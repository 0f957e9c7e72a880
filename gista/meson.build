openmp = dependency('openmp', language: 'c', required: get_option('openmp'))

subdir('_kernels/simd')

# Python's API passes functions as `void *`, which GCC calls an error under -pedantic-errors.
generated_args = cc.get_id() == 'gcc' ? ['-Wno-pedantic'] : []

# A SciPy whose LAPACK may take 64-bit integers names their type.
blas_int = '''
import importlib.util, pathlib
scipy = pathlib.Path(importlib.util.find_spec('scipy').origin).parent
named = 'blas_int' in (scipy / 'linalg' / 'cython_blas.pxd').read_text('utf-8')
print('from scipy.linalg.cython_blas cimport blas_int' if named else 'ctypedef int blas_int')
'''
configure_file(output: 'blas_int.pxi', command: [py, '-c', blas_int], capture: true)

checks = get_option('bounds_checks') ? 'True' : 'False'
# After import, the kernels write only to their arguments and to scratch space of their own.
# Should one extension fail to say so, a free-threaded Python would turn its GIL back on.
common_args = ['-3', '-X', 'freethreading_compatible=True']
cython_args = common_args + [
  '-I', meson.project_source_root(), '-I', meson.current_build_dir(),
  '--shared', 'gista._kernels.cython_runtime',
  '-X', f'boundscheck=@checks@,initializedcheck=@checks@,wraparound=False,cdivision=True',
  '-X', 'cpow=True,annotation_typing=False,binding=False,auto_pickle=False',
]

# Cython's memoryviews, most of the code of a small extension, are compiled once for all.
py.extension_module(
  'cython_runtime',
  custom_target(
    output: 'cython_runtime.c',
    command: [cython, common_args, '--generate-shared=@OUTPUT@'],
  ),
  c_args: generated_args,
  override_options: ['optimization=1'],
  install: true,
  subdir: 'gista/_kernels',
)

# The hot loops are in simd/. Around them, -O3 would add a third to the build and gain nothing.
glue_args = get_option('optimization') == '3' ? cc.get_supported_arguments(
  '-O2', '-ftree-vectorize', '-fvect-cost-model=dynamic',
) : []

fs = import('fs')
foreach source : [
  '_core.pyx',
  '_kernels/batch.pyx',
  '_kernels/blocks.pyx',
  '_kernels/bounds.pyx',
  '_kernels/completion.pyx',
  '_kernels/definite.pyx',
  '_kernels/joint.pyx',
  '_kernels/lassos.pyx',
  '_kernels/polychoric.pyx',
  '_kernels/polyserial.pyx',
  '_kernels/probit.pyx',
  '_kernels/rules.py',
  '_kernels/sweep.pyx',
  '_kernels/tiles.pyx',
]
  name = fs.stem(source)
  is_core = name == '_core'
  generated = custom_target(
    input: source,
    output: name + '.c',
    depfile: name + '.c.dep',
    command: [cython, cython_args, '-M', '@INPUT@', '-o', '@OUTPUT@'],
  )
  py.extension_module(
    name,
    generated,
    c_args: form_args + generated_args + glue_args,
    dependencies: openmp,
    include_directories: '_kernels/simd',
    link_with: is_core ? loops : [],
    install: true,
    subdir: is_core ? 'gista' : 'gista/_kernels',
  )
endforeach
