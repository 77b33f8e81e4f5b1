# conda env create -f environment.yml, from this folder. A test holds it to pyproject.toml.
name: bayesdeform
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - arviz>=1.3
  - arviz-base>=1.0
  - cftime>=1.6.4
  - charset-normalizer>=3.3
  - click>=8.2
  - cloudpickle>=3.0
  - h5netcdf>=1.6
  - h5py>=3.12
  - joblib>=1.4
  - lazy-loader>=0.4
  - matplotlib>=3.10
  - numba>=0.62
  - numpy>=2.1
  - nutpie>=0.16.11
  - pandas>=3.0
  - platformdirs>=4.2
  - pymc>=6.5
  - pyproj>=3.7
  - pytensor>=3.4
  - requests>=2.32
  - rich>=14.0
  - scipy>=1.15
  - threadpoolctl>=3.5
  - xarray>=2025.9
  - pooch>=1.8
  - rdata>=1.0
  - ipywidgets>=8.1
  - jupyterlab>=4.3
  - pip
  - pip:
      - -e .
