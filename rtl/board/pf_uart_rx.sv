// Receives bytes: a start bit, eight data bits and a stop bit, each sampled in its middle.
//
// `valid_o` lasts one cycle. A byte without its stop bit is dropped.

module pf_uart_rx (
    input logic       clk_i,
    input logic       rst_ni,
    input logic [7:0] bit_cycles_i, // At least 2.

    input  logic       rx_i,     // Asynchronous.
    output logic       valid_o,
    output logic [7:0] data_o
);

  logic settling_q, line_q, sample;
  logic [7:0] timer_q;
  logic [3:0] bits_q;  // Still to be sampled.

  assign sample = bits_q != '0 && timer_q == 8'd1;

  always_ff @(posedge clk_i) begin
    {line_q, settling_q} <= {settling_q, rx_i};
    valid_o <= sample && bits_q == 4'd1 && line_q;
    timer_q <= bits_q == '0 ? bit_cycles_i >> 1 : sample ? bit_cycles_i : timer_q - 8'd1;

    if (bits_q == '0 && !line_q) bits_q <= 4'd10;
    // A start bit that has ended by its middle was a glitch.
    if (sample) bits_q <= bits_q == 4'd10 && line_q ? '0 : bits_q - 4'd1;
    if (sample && bits_q != 4'd1) data_o <= {line_q, data_o[7:1]};

    if (!rst_ni) {bits_q, valid_o} <= '0;
  end

endmodule
