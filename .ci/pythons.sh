# The checks of .ci/platforms that take a Python from conda-forge, and install gista with pip.
# PYTHON_TESTS names the test files to run, in place of those of threads and solvers.

thread_tests=(tests/runtime/test_{collecting,concurrent_fits,faults,limits}.py)

# conda_python NAME PACKAGE...: makes $work/NAME, whose python then comes first on the path
conda_python() {
    micromamba create -qy -p "$work/$1" -c conda-forge pip "${@:2}"
    PATH=$work/$1/bin:$PATH
    python -VV
}

# install_and_test PIP_OPTION...
install_and_test() {
    python -m pip install -q --no-compile --only-binary :all: "$@" ".[sklearn]" pytest pandas \
        -Csetup-args=-Dcompiled=enabled -Csetup-args=-Dopenmp=enabled
    python -c 'import gista; gista.show_config()' | tee "$work/config"
    python -m pytest -q -rs -p no:cacheprovider -k 'not numpy' \
        ${PYTHON_TESTS:-"${thread_tests[@]}" "${solver_tests[@]}"}
}

free_threaded() {
    conda_python free_threaded python-freethreading
    install_and_test
    python -c 'import sys, gista; assert not sys._is_gil_enabled()'
}

newest_python() {
    conda_python newest_python python
    install_and_test
}

mkl() {
    conda_python mkl 'libblas=*=*mkl' numpy scipy scikit-learn meson-python cython ninja
    install_and_test --no-build-isolation # so that the kernels are built against this SciPy
    grep "BLAS: mkl .*SciPy's" "$work/config"
}
