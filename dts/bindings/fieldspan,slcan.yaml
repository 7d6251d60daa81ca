description: A CAN (FD) adapter that speaks slcan. The node is a child of its UART.

compatible: "fieldspan,slcan"

include: [can-fd-controller.yaml, uart-device.yaml]
