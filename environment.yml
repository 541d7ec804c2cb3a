# An environment with TomoPy, which is not on PyPI: conda env create --file environment.yml
name: spect-ext
channels:
  - conda-forge
dependencies:
  - python>=3.10
  - tomopy>=1.15
  - c-compiler
  - pip
  - pip:
      - --editable .[all]
