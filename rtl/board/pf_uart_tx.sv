// Sends bytes: a start bit, eight data bits and a stop bit.

module pf_uart_tx (
    input logic       clk_i,
    input logic       rst_ni,
    input logic [7:0] bit_cycles_i,

    input  logic       valid_i,
    output logic       ready_o,
    input  logic [7:0] data_i,
    output logic       tx_o
);

  logic [7:0] timer_q;
  logic [3:0] bits_q;  // Still to be sent, with the one on the line.
  // Inverted, so that the line is idle from the moment that an FPGA's registers come up as zero.
  logic [8:0] shift_q;

  assign ready_o = bits_q == '0;
  assign tx_o    = !shift_q[0];

  always_ff @(posedge clk_i) begin
    timer_q <= ready_o || timer_q == 8'd1 ? bit_cycles_i : timer_q - 8'd1;
    if (!rst_ni) begin
      {bits_q, shift_q} <= '0;
    end else if (ready_o && valid_i) begin
      bits_q  <= 4'd10;
      shift_q <= {~data_i, 1'b1};
    end else if (!ready_o && timer_q == 8'd1) begin
      bits_q  <= bits_q - 4'd1;
      shift_q <= shift_q >> 1;
    end
  end

endmodule
