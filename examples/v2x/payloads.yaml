# d2d-gym sweep examples/v2x/payloads.yaml
format_version: 1
env: D2DUrbanV2X-v0
grid:
  payload_bytes: [1060, 2120, 3180, 4240, 5300, 6360]
  settings_file: [with-quirks.yaml, without-quirks.yaml]
policies: [pretrained, sensing, ia-stim, random]
drops: 500
