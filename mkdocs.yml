# The manual as a site. `make docs` builds it into site/, and fails on a broken link or a page that `nav` lacks.
site_name: relstudy
strict: true
use_directory_urls: false  # so that the pages open from a disk, without a server
exclude_docs: "*.py"
hooks: [docs/readme_links.py]

theme:
  name: readthedocs
  highlightjs: false  # the theme would fetch it from the network
  navigation_depth: 2
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc:
      permalink: true
      # These are GitHub's anchors, so one link works both in the repository and on the site.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

nav:
  - Start:
      - About relstudy: index.md
      - tutorial.md
      - examples.md
  - Guides:
      - guides/design.md
      - guides/data.md
      - guides/existing-structure.md
      - guides/slow-solver.md
      - guides/earthquakes.md
      - guides/cluster.md
  - "Reference: the study":
      - reference/terms.md
      - reference/study-file.md
      - reference/tables.md
      - reference/data.md
      - reference/dependence.md
      - reference/fields.md
      - reference/evidence.md
      - reference/time.md
      - reference/design.md
  - "Reference: the model":
      - reference/models.md
      - reference/systems.md
      - reference/dynamics.md
      - reference/earthquakes.md
  - "Reference: methods":
      - reference/methods.md
      - reference/surrogate.md
      - reference/hidden-failures.md
      - reference/sensitivities.md
      - reference/statistics.md
  - "Reference: runs and results":
      - reference/running.md
      - reference/results.md
      - reference/reports.md
      - reference/clusters.md
      - reference/compatibility.md
  - Evidence:
      - evidence/calibration.md
      - evidence/features.md
      - evidence/inputs.md
      - evidence/benchmarks.md
      - "Paper: sampling methods": evidence/paper-monte-carlo.md
      - "Paper: subset simulation": evidence/paper-subset.md
      - "Paper: first passage": evidence/paper-pam.md
  - For maintainers:
      - architecture.md
      - maintainers/algorithms.md
      - maintainers/extending.md
      - maintainers/formats.md
