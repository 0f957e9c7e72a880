project(
  'gista',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)
compiled = get_option('compiled')

cython = find_program('cython', 'cython3', native: true, version: '>=3.1', required: compiled)
lacked = ''
if not add_languages('c', native: false, required: compiled)
  lacked = 'C compiler (GCC, Clang or MSVC)'
elif not cython.found()
  lacked = 'Cython 3.1 or later'
else
  cc = meson.get_compiler('c')
  python_dep = py.dependency(required: compiled)
  if not python_dep.found() or not cc.has_header(
    'Python.h', dependencies: python_dep, required: compiled,
  )
    lacked = 'Python.h (python3-dev on Debian)'
  endif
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

if lacked == ''
  on_windows = host_machine.system() == 'windows'
  if on_windows  # where C11's <math.h> has M_LN2 and its kin only on request
    add_project_arguments('-D_USE_MATH_DEFINES=', language: 'c')
  endif
  subdir('gista')
  if on_windows and cc.get_id() == 'gcc' and openmp.found()
    # Python does not search PATH for DLLs, so MinGW's OpenMP goes beside the first extension.
    compiler_folder = fs.parent(find_program(cc.cmd_array()[-1]).full_path())
    foreach dll : ['libgomp-1.dll', 'libgcc_s_seh-1.dll', 'libwinpthread-1.dll']
      told = run_command(cc.cmd_array(), f'-print-file-name=@dll@', check: true).stdout().strip()
      path = fs.is_absolute(told) ? told : compiler_folder / dll
      if fs.is_file(path)  # a compiler without it links statically
        install_data(path, install_dir: py.get_install_dir() / 'gista', install_tag: 'runtime')
      endif
    endforeach
  endif
else
  if not compiled.disabled()
    warning(f'No @lacked@: gista will run on its slower NumPy backend.')
  endif
  # pip hides that warning, so gista repeats it when it matters, unless this was asked for.
  configure_file(
    output: 'lacked.txt',
    command: [py, '-c', 'import sys; print(*sys.argv[1:])', compiled.disabled() ? [] : lacked],
    capture: true,
    install_dir: py.get_install_dir() / 'gista/_kernels',
    install_tag: 'python-runtime',
  )
endif
