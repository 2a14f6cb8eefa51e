site_name: d2d-gym
site_dir: build/site
use_directory_urls: false  # so that the pages open from the disk too
strict: true
exclude_docs: |
  /tools/
  /requirements.txt
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
hooks: [docs/tools/hooks.py]

theme:
  name: material
  font: false  # the system's own, since others would come from the network
  features: [navigation.sections, toc.integrate, navigation.footer, content.code.copy]
extra: {generator: false}
extra_css: [site.css]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/typed]
          options:
            filters: ["!^_"]
            heading_level: 3
            inherited_members: [from_yaml]
            members_order: source
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Start: index.md
  - Tutorials:
      - My heuristic: tutorials/heuristic.md
      - My RL algorithm: tutorials/leaderboard.md
      - My measured channels: tutorials/matlab.md
      - My V2X script: tutorials/v2x.md
  - The problem: [model.md, per-link.md, paper.md, glossary.md]
  - Tasks: [parts.md, joint.md, sequential.md, dynamic.md, csi.md, committed-rates.md, long-term.md, traffic.md, multi-agent.md, multi-cell.md, messages.md, vehicles.md, own-task.md]
  - Scoring: [own-policy.md, evaluation.md, results.md, sweeps.md]
  - To compare with: [leaderboard.md, equal-violations.md, baselines.md, optimum.md, pretrained.md]
  - Learning: [training.md, pipelines.md, marl.md, recipes.md, graph-ppo.md, constrained.md, graph-agent.md, counterfactual.md]
  - Your data: [files.md, unicast.md, sites.md, tracks.md]
  - Reference: [reference.md, speed.md, upgrading.md, extending.md]
