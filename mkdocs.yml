site_name: napari-probeloc
theme: readthedocs
nav:
  - Start: index.md
  - In napari: napari.md
  - Moving from another tool: moving.md
  - Workflows:
      - sections.md
      - sections-method.md
      - volumes.md
      - ct.md
      - depth.md
      - fine-tuning.md
      - channel-maps.md
      - exchange.md
      - cohorts.md
  - Reference:
      - results.md
      - study-file.md
      - probes.md
      - recordings.md
      - atlases.md
      - projects.md
      - python.md
      - accuracy.md
      - contributing.md
validation:
  anchors: warn
