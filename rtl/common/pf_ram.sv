// The one kind of memory in the core: a write port, and a read port with a register.
//
// `rdata_o` follows a read by one cycle and holds until the next. A word that is read while it is
// written is undefined, as are all words before their first write. Every block RAM can do that.

module pf_ram #(
    parameter  int Width       = 8,
    parameter  int Depth       = 16,            // At least 2.
    localparam int AddressBits = $clog2(Depth)
) (
    input logic clk_i,

    input logic                   write_i,
    input logic [AddressBits-1:0] waddr_i,
    input logic [      Width-1:0] wdata_i,

    input  logic                   read_i,
    input  logic [AddressBits-1:0] raddr_i,
    output logic [      Width-1:0] rdata_o
);

  logic [Width-1:0] words[Depth];

  always_ff @(posedge clk_i) begin
    if (read_i) rdata_o <= write_i && waddr_i == raddr_i ? 'x : words[raddr_i];
    if (write_i) words[waddr_i] <= wdata_i;
  end

endmodule
