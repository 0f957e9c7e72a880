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

# Python's files alone are installed: no kernel's source, and no cache.
listing = '''
import os, pathlib, sys
os.chdir(sys.argv[1])
for pattern in '*.py', '*.pyi', 'py.typed':
    for path in sorted(pathlib.Path('gista').rglob(pattern)):
        print(path.as_posix())
'''
sources = run_command(py, '-c', listing, meson.project_source_root(), check: true)
py.install_sources(sources.stdout().split(), preserve_path: true)

if buildable
  subdir('gista')
else
  warning('No usable C compiler or Python headers: gista will run on its slower NumPy backend.')
endif
