# The checks of .ci/platforms that run Windows' own Python and wheels under Wine.
# WINDOWS_TESTS names the test files to run, in place of each check's own choice.

mingw=x86_64-w64-mingw32
drive=$work/wine/drive_c
site=$drive/python/Lib/site-packages

# Wine's C library lacks functions that NumPy calls, so Microsoft's is loaded in its place.
in_wine() {
    WINEPREFIX=$work/wine WINEDEBUG=-all WINEDLLOVERRIDES='ucrtbase=n,b;mscoree,mshtml=' "$@"
}

need_windows_python() {
    [ ! -e "$site/pytest" ] || return 0
    need wine wine wine64
    need $mingw-gcc gcc-mingw-w64-x86-64
    in_wine wineboot --init 2>/dev/null
    # Wine 8 claims to be Windows 7, but its pipes act as later versions' do. Python believes the
    # claim and loses empty messages, so that joblib waits for ever.
    in_wine wine winecfg -v win10 2>/dev/null
    # Wheels written in Rust take random bytes from a DLL that Wine 8 lacks.
    printf '%s\n' EXPORTS 'ProcessPrng = advapi32.SystemFunction036' >"$work/random.def"
    $mingw-gcc -shared "$work/random.def" -o "$drive/windows/system32/bcryptprimitives.dll"
    micromamba create -qy -p "$drive/python" --platform win-64 -c conda-forge python=3.11
    # pip reads markers for this machine, so what Windows alone needs is named here.
    pip install -q --no-compile --target "$site" --python-version 3.11 --platform win_amd64 \
        --only-binary :all: $(requirements) $(requirements sklearn plot networkx dask test) \
        colorama tzdata
}

# test_on_windows NAME BACKEND FILE...: tests the package in C:\NAME, each file in its own process
test_on_windows() {
    local file failed=0 files=(${WINDOWS_TESTS:-${@:3}})
    mkdir -p "$drive/project"
    cp -r tests docs examples README.md pyproject.toml run "$drive/project"
    cd "$drive/project" # from drive Z:, Linux's /proc would be visible
    # Dask waits for two equal readings of Windows' coarse clock, and Wine's never repeats.
    for file in "${files[@]}"; do
        echo "$file"
        PYTHONPATH="C:\\$1" GISTA_EXPECT_BACKEND=$2 in_wine timeout 900 \
            wine ../python/python.exe -m pytest -q -p no:cacheprovider -k 'not dask' "$file" \
            </dev/null &> >(cat) || failed=1
        in_wine wineserver --kill || true # with any worker that a stalled test left behind
    done
    return $failed
}

windows_numpy() {
    need_windows_python
    build windows_numpy -Dcompiled=disabled
    cp -r "$work/windows_numpy" "$drive"
    test_on_windows windows_numpy numpy tests/runtime/test_*.py tests/large/test_solve_data.py \
        tests/{plain/test_solve,joint/test_joint_solve,latent/test_latent,test_stored}.py
}

windows_mingw() {
    local python=$work/windows-python
    need_windows_python
    # Meson asks this Python where its files are, and needs the answers as Linux's paths.
    cat >"$python" <<SH
#!/bin/bash
set -o pipefail
wine "$drive/python/python.exe" "\$@" </dev/null 2> >(cat >&2) |
    sed -E 's|\r||; s|\\\\\\\\|/|g; s|C:/|$drive/|g; s|Z:/|/|g'
SH
    chmod +x "$python"
    { cross_file $mingw windows x86_64; echo "python = '$python'"; } >"$work/mingw.ini"
    # Meson knows these names, and defines MS_WIN64, only when it runs on Windows itself.
    ln -sfn include "$drive/python/Include"
    cp "$drive"/python/libs/{python311.lib,libpython3.11.a}
    in_wine build windows_mingw --cross-file "$work/mingw.ini" -Dopenmp=enabled \
        -Dc_args=-DMS_WIN64 -Dc_link_args="-L$drive/python/libs"
    cp -r "$work/windows_mingw" "$drive"

    # GCC does not align the stack for AVX on Windows, so no move may count on it.
    $mingw-objdump -d "$work"/windows_mingw/gista/_core*.pyd | grep '%[yz]mm' >"$work/wide.s"
    if grep -E 'vmov(ap[sd]|dqa).*\(%r' "$work/wide.s"; then return 1; fi
    local widest=baseline
    if grep -qw avx2 /proc/cpuinfo; then widest=AVX2; fi
    if grep -qw avx512vl /proc/cpuinfo; then widest=AVX-512; fi
    PYTHONPATH='C:\windows_mingw' in_wine "$python" -c 'import gista; gista.show_config()' |
        tee "$work/mingw.config"
    tr '\n' ' ' <"$work/mingw.config" | grep -q "$widest OpenMP: yes"
    test_on_windows windows_mingw compiled $(find tests -name 'test_*.py' ! -name test_dask.py | sort)
}
