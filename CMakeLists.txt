cmake_minimum_required(VERSION 3.19)
project(psi4_elda LANGUAGES C)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

# The parameters stand in one JSON file, which the Python package reads too.
set(parameter_file ${CMAKE_CURRENT_SOURCE_DIR}/psi4_elda/parameters.json)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${parameter_file})
file(READ ${parameter_file} parameters)
set(tables "")
foreach(model cofe rpw92 pw92)
  foreach(table rows weights)
    string(JSON values GET "${parameters}" ${model} ${table})
    string(JSON columns LENGTH "${values}" 0)
    string(REPLACE "[" "{" values "${values}")
    string(REPLACE "]" "}" values "${values}")
    string(APPEND tables "static const double ${model}_${table}[][${columns}] = ${values};\n")
  endforeach()
endforeach()
file(CONFIGURE OUTPUT elda_parameters.h CONTENT "${tables}")

# elda_xc.c is the public functional. The others are the engine's inner loops.
set(kernel psi4_elda/kernel)
set(engine_loops basis_values.c fitted_coulomb.c grid_blocks.c grid_matrices.c grid_pass.c
    grid_slopes.c hermite.c local_model.c partition.c three_centre.c)
list(TRANSFORM engine_loops PREPEND ${kernel}/)
add_library(elda_xc SHARED ${kernel}/elda_xc.c ${engine_loops})
target_compile_features(elda_xc PRIVATE c_std_11)
target_include_directories(elda_xc PUBLIC ${kernel} PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
set_target_properties(elda_xc PROPERTIES WINDOWS_EXPORT_ALL_SYMBOLS ON)
if(NOT MSVC)
  # Neither flag changes a value; without them the point loops are not vectorised.
  target_compile_options(elda_xc PRIVATE -fno-math-errno -fno-trapping-math -Wall -Wextra)
  # Lets the marked sums be vectorised. It needs no OpenMP library.
  set_source_files_properties(${engine_loops} PROPERTIES COMPILE_OPTIONS -fopenmp-simd)
  target_link_libraries(elda_xc PRIVATE m)
endif()

install(TARGETS elda_xc LIBRARY DESTINATION psi4_elda/xc RUNTIME DESTINATION psi4_elda/xc)
install(FILES ${kernel}/elda_xc.h DESTINATION psi4_elda/xc)
if(NOT SKBUILD)
  # A plain CMake install gives a prefix that works on PYTHONPATH.
  install(DIRECTORY psi4_elda DESTINATION . PATTERN __pycache__ EXCLUDE PATTERN "*.so" EXCLUDE
          REGEX "/psi4_elda/kernel$" EXCLUDE)
endif()
