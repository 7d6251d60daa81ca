description: |
  The gateway and its ports. The node is /fieldspan, and its children are can-0 to can-3 and
  ethernet-0 to ethernet-1, each kind numbered without a gap. A plant's ports take them in order.

    fieldspan {
      compatible = "fieldspan,gateway";

      can-0 {
        controller = <&fdcan1>;
        fd;
      };

      ethernet-0 {
        controller = <&mac>;
        phy = <&eth_phy>;
      };
    };

compatible: "fieldspan,gateway"

child-binding:
  description: One port.
  properties:
    controller:
      type: phandle
      description: |
        The CAN controller or the Ethernet MAC. Without it, an Ethernet port is the first
        Ethernet interface, for drivers that have no node.
    fd:
      type: boolean
      description: The CAN controller and its transceiver can do CAN FD.
    phy:
      type: phandle
      description: The Ethernet PHY, if it is to be set to 100 Mbit/s half duplex.
    run-led-gpios:
      type: phandle-array
      description: The green LED.
    error-led-gpios:
      type: phandle-array
      description: The red LED.
    node-id-gpios:
      type: phandle-array
      description: Switches for the node ID, lowest bit first. All off leaves the ID as configured.
