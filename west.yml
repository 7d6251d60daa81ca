manifest:
  version: "1.0"
  remotes:
    - name: upstream
      url-base: https://github.com/zephyrproject-rtos
  defaults:
    remote: upstream
  projects:
    - name: zephyr
      revision: v4.3.0
      import:
        name-allowlist:
          - cmsis_6
          - hal_atmel
          - hal_nxp
          - hal_stm32
          - mbedtls
          - mcuboot
          - picolibc
    - name: zephyr-lang-rust
      revision: ab3e546232bfa2f4e16d6c5156b9d9500885b4e8
      path: modules/lang/rust
  self:
    path: fieldspan
