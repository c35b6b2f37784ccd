site_name: sparsepwl
site_description: Sparse piecewise linear systems, quadratic programs and least squares
# The pages then open from disk as well as from a server.
use_directory_urls: false

nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - Installing: installing.md
  - How to:
      - Choose a function: problems.md
      - Equations and LCPs: equations.md
      - Quadratic programs: quadratic-programs.md
      - Least squares: least-squares.md
      - Nonlinear problems: nonlinear.md
      - Warm starts and repeated solves: repeated-solves.md
      - The command line: command-line.md
      - PyTorch: pytorch.md
      - scikit-learn: scikit-learn.md
      - CVXPY: cvxpy.md
      - PETSc and MPI: distributed.md
      - Coming from other solvers: migrating.md
      - Worked examples: examples.md
  - Reference:
      - Functions and classes: reference.md  # scripts/manual.py adds the pages that it lists
      - Options and results: options.md
      - What to do for each status: statuses.md
      - File formats: formats.md
      - Test problems: gallery.md
  - Background:
      - Algorithms: algorithms.md
      - routes.md
      - Accuracy: accuracy.md
      - Benchmarks: benchmarks.md
      - The paper: paper.md
      - Contributing: architecture.md

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

extra_css: [style.css]

markdown_extensions:
  - attr_list
  - def_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

hooks: [scripts/manual.py]
watch: [README.md, sparsepwl]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [scripts/manual.py]
            docstring_style: null
            filters: ["!^_"]
            heading_level: 1
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
