// The ULX3S 85F: 50 MHz from its 25 MHz oscillator, and 2 Mbaud on its USB serial port.
// The build gives `pf_board` its parameters.

module pf_ulx3s (
    input  logic       clk_25mhz_i,
    input  logic       button_ni,
    input  logic       rx_i,
    output logic       tx_o,
    output logic [3:0] led_o
);

  logic clk, locked;

  // The oscillator of the PLL runs at 25 MHz * 2 * 12 = 600 MHz, in the middle of its range.
  (* FREQUENCY_PIN_CLKI = "25", FREQUENCY_PIN_CLKOP = "50" *)
  (* ICP_CURRENT = "12", LPF_RESISTOR = "8", MFG_ENABLE_FILTEROPAMP = "1", MFG_GMCREF_SEL = "2" *)
  EHXPLLL #(
      .CLKI_DIV(1),
      .CLKFB_DIV(2),
      .CLKOP_DIV(12),
      .CLKOP_CPHASE(5),
      .FEEDBK_PATH("CLKOP")
  ) u_pll (
      .CLKI(clk_25mhz_i),
      .CLKFB(clk),
      .RST(1'b0),
      .STDBY(1'b0),
      .PHASESEL0(1'b0),
      .PHASESEL1(1'b0),
      .PHASEDIR(1'b1),
      .PHASESTEP(1'b1),
      .PHASELOADREG(1'b1),
      .PLLWAKESYNC(1'b0),
      .ENCLKOP(1'b0),
      .CLKOP(clk),
      .LOCK(locked)
  );

  assign led_o[3] = locked;

  pf_board u_board (
      .clk_i(clk),
      .run_i(locked && button_ni),
      .bit_cycles_i(8'd25),
      .rx_i(rx_i),
      .tx_o(tx_o),
      .alive_o(led_o[0]),
      .traffic_o(led_o[1]),
      .irq_o(led_o[2])
  );

endmodule
