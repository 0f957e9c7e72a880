project(
  'gista',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

py = import('python').find_installation(pure: false)
compiled = get_option('compiled')

buildable = (
  add_languages('c', native: false, required: compiled)
  and add_languages('cython', native: false, required: compiled)
)
if buildable
  cc = meson.get_compiler('c')
  python_dep = py.dependency(required: compiled)
  buildable = (
    python_dep.found()
    and cc.has_header('Python.h', dependencies: python_dep, required: compiled)
    and compiled.require(
      cc.compiles('typedef float v __attribute__((vector_size(16)));', name: 'vector types'),
      error_message: 'the kernels need GCC or Clang',
    ).allowed()
  )
endif

kernels = ['_core', '_blocks', '_lasso', '_column', '_sweep', '_proof', '_batch']
kernel_sources = []
foreach kernel : kernels
  kernel_sources += [kernel + '.pyx', kernel + '.pxd']
endforeach

caches = []
foreach package : ['', '_data', '_estimators', '_numpy', '_solvers', 'plot']
  caches += package / '__pycache__'
endforeach

install_subdir(
  'gista',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: ['_simd'] + caches,
  exclude_files: kernel_sources + ['meson.build', '_loops.pxd'],
)

if buildable
  subdir('gista')
else
  warning('No usable C compiler or Python headers: gista will run on its slower NumPy backend.')
endif
