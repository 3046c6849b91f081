// The iCEBreaker: its 12 MHz oscillator as it is, and 2 Mbaud on its USB serial port.
// The build gives `pf_board` its parameters.

module pf_icebreaker (
    input  logic clk_12mhz_i,
    input  logic button_ni,
    input  logic rx_i,
    output logic tx_o,
    output logic red_no,
    output logic green_no
);

  logic alive, traffic, unused_irq;

  assign green_no = !alive;
  assign red_no   = !traffic;

  pf_board u_board (
      .clk_i(clk_12mhz_i),
      .run_i(button_ni),
      .bit_cycles_i(8'd6),
      .rx_i(rx_i),
      .tx_o(tx_o),
      .alive_o(alive),
      .traffic_o(traffic),
      .irq_o(unused_irq)
  );

endmodule
