// Turns the interrupt's level into messages.
//
// One is sent when the level rises, and one more whenever the host has read records and the level
// is still high. So a host that rings the doorbell before it sleeps is always woken.

module pf_msi (
    input logic clk_i,
    input logic rst_ni,

    input logic        level_i,
    input logic [15:0] completion_head_i,

    output logic valid_o,
    input  logic ready_i
);

  logic [15:0] head_q;
  logic sent_q, send;

  assign send = level_i && !sent_q && !valid_o;

  always_ff @(posedge clk_i) begin
    head_q  <= completion_head_i;
    valid_o <= send || (valid_o && !ready_i);
    sent_q  <= send || (sent_q && level_i && head_q == completion_head_i);
    if (!rst_ni) {valid_o, sent_q} <= '0;
  end

endmodule
