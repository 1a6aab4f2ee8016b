name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  test:
    uses: ./.github/workflows/test.yml

  publish:
    needs: test
    runs-on: ubuntu-latest
    environment: pypi
    permissions:
      contents: read
      id-token: write # trusted publishing, so that no token is stored
    steps:
      - uses: actions/checkout@v4
      - run: pipx run build
      - name: The tag names this version
        run: test -f "dist/napari_probeloc-${GITHUB_REF_NAME#v}-py3-none-any.whl"
      - uses: pypa/gh-action-pypi-publish@release/v1
