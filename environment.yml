# All that vecmend is built from, for systems other than Debian and Ubuntu:
#
#   conda env create -f environment.yml && conda activate vecmend && make install
name: vecmend
channels: [conda-forge, nodefaults]
dependencies:
  - c-compiler
  - cxx-compiler
  - cmake
  - make
  - ninja
  - perl
  - pip
  - python>=3.10
  - cli11
  - croaring
  - hdf5
  - libboost-headers
  - libsqlite
  - libutf8proc
  - nlohmann_json
  - re2
  - simdjson
  - zlib
