sample:
  name: Fieldspan
  description: A gateway between CANopen, CANopen FD and Ethernet POWERLINK
common:
  build_only: true
  tags:
    - can
    - net
    - rust
tests:
  fieldspan.boards:
    platform_allow:
      - frdm_k64f
      - mps2/an386
      - native_sim/native/64
      - nucleo_h563zi
      - nucleo_h723zg
      - nucleo_h743zi
      - sam_e70_xplained/same70q21
      - sam_v71_xult/samv71q21
    extra_configs:
      - CONFIG_FIELDSPAN_PLANT="examples/drive-cell/plant.toml"
