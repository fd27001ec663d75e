# Builds the files of a release on each system. A tag such as v0.1.0 also publishes them.
name: Release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-24.04, ubuntu-24.04-arm, macos-15, windows-2025]
    runs-on: ${{ matrix.system }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - uses: actions/setup-node@v5
        with:
          node-version: "22"
      - name: Install Rust
        run: |
          rustup toolchain install 1.95 --profile minimal --target wasm32-unknown-unknown
          rustup default 1.95
      - name: Install a clang that knows WebAssembly
        if: runner.os == 'macOS'
        run: |
          brew install llvm
          prefix=$(brew --prefix llvm)
          echo "CC_wasm32_unknown_unknown=$prefix/bin/clang" >> "$GITHUB_ENV"
          echo "AR_wasm32_unknown_unknown=$prefix/bin/llvm-ar" >> "$GITHUB_ENV"
      - run: cargo xtask dist
      - name: Try the wheel
        run: |
          python -m pip install duckdb target/dist/*.whl
          spq convert datasets/cities.csv cities.parquet
          spq verify cities.parquet
          python -c "import spatial_parquet.duckdb as d; d.connect().sql(\"FROM read_spatial_parquet('cities.parquet')\").fetchall()"
      - name: Keep one copy of the npm package
        if: matrix.system != 'ubuntu-24.04'
        run: rm target/dist/*.tgz*
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.system }}
          path: target/dist
          if-no-files-found: error

  publish:
    if: github.ref_type == 'tag'
    needs: build
    runs-on: ubuntu-24.04
    # PyPI and npm must be told to trust this workflow and environment. It then needs no stored token.
    environment: release
    permissions:
      contents: write
      id-token: write
    steps:
      - uses: actions/download-artifact@v5
        with:
          path: dist
          merge-multiple: true
      - uses: actions/setup-node@v5
        with:
          node-version: "24"
      - name: Check the files, and that the tag names their version
        run: |
          (cd dist && sha256sum --check ./*.sha256)
          test -f "dist/spatial-parquet-${GITHUB_REF_NAME#v}.tgz"
          mkdir wheels
          cp dist/*.whl wheels
      - run: gh release create "$GITHUB_REF_NAME" dist/* --repo "$GITHUB_REPOSITORY" --verify-tag --generate-notes
        env:
          GH_TOKEN: ${{ github.token }}
      - uses: pypa/gh-action-pypi-publish@release/v1
        with:
          packages-dir: wheels
      - run: npm publish ./dist/*.tgz --access public
