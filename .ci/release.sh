# The checks of .ci/platforms that try as much of a release as one Linux machine can, without Docker.

workflows() {
    conda_python workflows python=3.13 actionlint shellcheck
    actionlint .github/workflows/*.yml
    python -m pip install -q "$(grep -o 'cibuildwheel==[0-9.*]*' .github/workflows/release.yml)"
    # cibuildwheel refuses an option that it does not know.
    for platform in linux macos windows; do
        CIBW_ARCHS_MACOS='arm64 x86_64' CIBW_ARCHS_WINDOWS=AMD64 cibuildwheel --platform $platform \
            --config-file cibuildwheel.toml --print-build-identifiers | tee "$work/identifiers"
        grep -q cp314t "$work/identifiers"
    done
}

# wheel_setting EXPRESSION: prints from `settings`, the table in cibuildwheel.toml
wheel_setting() {
    python -c "
import pathlib, tomllib
settings = tomllib.loads(pathlib.Path('cibuildwheel.toml').read_text())['tool']['cibuildwheel']
print($1)"
}

# cibuildwheel's steps for Linux, with its settings, but outside its container.
repaired_wheel() {
    local folder=$work/repaired_wheel options test_command
    # The oldest Python that the newest SciPy supports, for which old SciPys have wheels too.
    conda_python repaired_wheel python=3.12
    options=$(wheel_setting "*settings['linux']['config-settings']['setup-args']")
    test_command=$(wheel_setting "settings['test-command'].format(project='$PWD')")
    python -m pip install -q auditwheel patchelf
    python -m pip wheel -q --no-deps -w "$folder/built" . $(printf -- '-Csetup-args=%s ' $options)
    auditwheel repair -w "$folder/repaired" "$folder"/built/*.whl
    python -m zipfile -l "$folder"/repaired/*.whl | grep gista.libs/libgomp

    python -m pip install -q --no-compile "$(ls "$folder"/repaired/*.whl)[sklearn]" pytest pandas
    cd "$folder"
    $test_command -p no:cacheprovider -k 'not numpy'
    # The kernels call BLAS through SciPy, and a user's may be far older than the build's.
    python -m pip install -q --no-compile --only-binary :all: 'scipy==1.11.*' 'numpy<2' \
        'scikit-learn==1.6.*' 'pandas<3'
    $test_command -p no:cacheprovider -k 'not numpy'
}
